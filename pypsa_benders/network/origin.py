"""What a year had of its own before it was joined with others, and how to give that back."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pypsa

from pypsa_benders.arrays import Ints


@dataclass(frozen=True)
class Origin:
    """One year's part that a network with scenarios has no room for.

    Attributes
    ----------
    weightings
        The snapshot weightings, on the year's own time axis.
    positions
        Where these snapshots are in the joint network, if that has others too.
    constants
        By component and attribute, the assets that have a series in the joint network, but had none in this year.
    attributes
        What the user hung on the network, such as PyPSA-Eur's ``n.config``. Files do not keep these.
    """

    name: str
    meta: dict[str, Any]
    weightings: pd.DataFrame
    positions: Ints | None = None
    constants: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)

    def restore(self, network: pypsa.Network) -> pypsa.Network:
        """Change a copy of the year's scenario into the year as it was given, but for the ``attributes``."""
        for (kind, attribute), names in self.constants.items():
            series = network.components[kind].dynamic
            if attribute in series:
                series[attribute] = series[attribute].drop(columns=names, errors="ignore")
        if self.positions is not None or not network.snapshots.equals(self.weightings.index):
            self._restore_axis(network)
        network.name, network.meta = self.name, copy.deepcopy(self.meta)
        return network

    def snapshot(self, position: int) -> Any:
        """Return the year's own label of a snapshot of the joint network."""
        own = position if self.positions is None else pd.Index(self.positions).get_loc(position)
        return self.weightings.index[own]

    def _restore_axis(self, network: pypsa.Network) -> None:
        series = []
        for component in network.components:
            for attribute, table in list(component.dynamic.items()):
                if not table.empty:
                    series.append(
                        (component, attribute, table if self.positions is None else table.iloc[self.positions])
                    )
                    component.dynamic[attribute] = table.iloc[:, :0]
        network.set_snapshots(self.weightings.index.copy())
        network.snapshot_weightings = self.weightings.set_axis(network.snapshots).copy()
        for component, attribute, table in series:
            component.dynamic[attribute] = table.set_axis(network.snapshots)

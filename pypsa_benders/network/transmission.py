"""The steps of PyPSA's iterative line expansion, for networks with scenarios too."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs
from pypsa.optimization.abstract import discretized_capacity

from pypsa_benders.arrays import Floats
from pypsa_benders.network import private
from pypsa_benders.network.expansion_settings import DEFAULT_THRESHOLD, ExpansionSettings
from pypsa_benders.network.scenarios import Scenarios

# A line of fewer MVA, or of a smaller share of the largest, is not built, and would have no finite impedance.
_NOTHING = 1e-6


class Grid:
    """Follows the lines of a network through the rounds. Each method changes the copy that it is given."""

    def __init__(self, network: pypsa.Network, settings: ExpansionSettings) -> None:
        lines, self._settings = network.components["Line"].static, settings
        self._free = (lines["s_nom_extendable"] & lines["active"]).to_numpy(bool)
        self._typed = (lines["type"] != "").to_numpy(bool)
        self._last = self._sized_for = _of_first_year(lines["s_nom"])
        self._originals: dict[str, pd.Series] = {}

    def begin(self, network: pypsa.Network) -> None:
        """Give each line the carrier of its buses, and a typed one as many circuits as its capacity needs."""
        network.components["Line"].static["carrier"] = _looked_up(network, "Bus", "bus0", "carrier")
        self._resize(network, self._last)
        if self._settings.track_iterations:
            for kind in network.branch_components:
                static = network.components[kind].static
                static[f"{nominal_attrs[kind]}_opt_0"] = static[nominal_attrs[kind]]

    def follow(self, network: pypsa.Network, number: int) -> float:
        """Fit the impedances to the capacities of a round, and return by what share these have moved."""
        if self._settings.track_iterations:
            _track(network, number)
        before, now = self._last, network.components["Line"].static["s_nom_opt"].to_numpy(float, copy=True)
        self._resize(network, now)
        self._last = now
        return float(np.sqrt(np.mean((now - before) ** 2)) / now.mean()) if now.any() else 0.0

    def fix(self, network: pypsa.Network) -> None:
        """Fix the lines and the DC links at their last capacities, in whole units if there are any."""
        settings, sizes = self._settings, self._settings.link_unit_size or {}
        lines, links = (network.components[kind].static for kind in ("Line", "Link"))
        fixed_links = links["p_nom_extendable"] & links["carrier"].isin([*sizes, "DC"])
        for kind, chosen in (("Line", self._free), ("Link", fixed_links.to_numpy(bool))):
            static, size = network.components[kind].static, nominal_attrs[kind]
            self._originals[kind] = static.loc[chosen, size].copy()
            static.loc[chosen, size] = static.loc[chosen, f"{size}_opt"]
            static.loc[chosen, f"{size}_extendable"] = False
        if settings.line_unit_size and len(lines):
            lines["s_nom"] = self._in_units(lines, "s_nom", settings.line_unit_size, settings.line_threshold)
        for carrier, unit in sizes.items():
            own, threshold = links["carrier"] == carrier, (settings.link_threshold or {}).get(carrier)
            if own.any():
                links.loc[own, "p_nom"] = self._in_units(links[own], "p_nom", unit, threshold)

    def release(self, scenarios: Scenarios) -> Floats:
        """Undo `fix` in the solved network, and count what it left out of the cost. Return that for each year."""
        network = scenarios.joint
        for kind, original in self._originals.items():
            static, size = network.components[kind].static, nominal_attrs[kind]
            static.loc[original.index, size] = original
            static.loc[original.index, f"{size}_extendable"] = True
        full, least = np.array([self._costs(scenarios, name) for name in scenarios.names]).T
        objective = network.objective + scenarios.weights @ (full - least)
        private.set_objective(network, float(objective), float(network.objective_constant + scenarios.weights @ least))
        return full

    def _costs(self, scenarios: Scenarios, year: str) -> Floats:
        """Return the capital cost of the fixed branches at their capacities, and at their lower limits."""
        network, costs = scenarios.joint, np.zeros(2)
        periods = network.investment_period_weightings["objective"] if private.mode(network)[0] else {None: 1.0}
        for kind, original in self._originals.items():
            if original.empty:
                continue
            component, size = network.components[kind], nominal_attrs[kind]
            static = component.static.loc[original.index]
            unit_cost = component.periodized_cost.to_series()
            if network.has_scenarios:
                static = static[static.index.get_level_values(0).astype(str) == year]
                unit_cost = unit_cost.reorder_levels(["scenario", "name"])
            end = static["build_year"] + static["lifetime"]
            weight = sum(
                share * (static["active"] & (period is None or (static["build_year"] <= period) & (period < end)))
                for period, share in periods.items()
            )
            costs += (unit_cost[static.index] * weight).to_numpy() @ static[[f"{size}_opt", f"{size}_min"]].to_numpy()
        return costs

    def _resize(self, network: pypsa.Network, capacity: Floats) -> None:
        lines, nothing = network.components["Line"].static, _NOTHING * capacity.max(initial=1.0)
        built = self._free & (capacity > nothing)
        scaled = built & ~self._typed & (self._sized_for > nothing)
        for attribute, carrier in (("x", "AC"), ("r", "DC")):
            own = scaled & (lines["carrier"] == carrier).to_numpy(bool)
            lines.loc[own, attribute] *= self._sized_for[own] / capacity[own]
        self._sized_for = np.where(built, capacity, self._sized_for)
        if (own := built & self._typed).any():
            current, voltage = (
                _looked_up(network, "LineType", "type", "i_nom"),
                _looked_up(network, "Bus", "bus0", "v_nom"),
            )
            lines.loc[own, "num_parallel"] = capacity[own] / (np.sqrt(3) * current * voltage)[own]

    def _in_units(self, static: pd.DataFrame, size: str, unit: float, threshold: float | None) -> Floats:
        limits = static[f"{size}_max"].groupby(level=-1).transform("min")
        fractional = self._settings.fractional_last_unit_size
        return np.array(
            [
                discretized_capacity(capacity, limit, unit, threshold or DEFAULT_THRESHOLD, fractional)
                for capacity, limit in zip(static[f"{size}_opt"].tolist(), limits.tolist(), strict=True)
            ]
        )


def _of_first_year(values: pd.Series) -> Floats:
    """PyPSA takes the impedances of all scenarios from the first."""
    return values.groupby(level=-1).transform("first").to_numpy(float)


def _looked_up(network: pypsa.Network, kind: str, key: str, attribute: str) -> np.ndarray:
    values = network.components[kind].static[attribute].groupby(level=-1).first()
    return values.reindex(network.components["Line"].static[key]).to_numpy()


def _track(network: pypsa.Network, number: int) -> None:
    for kind in network.branch_components:
        static, optimum = network.components[kind].static, f"{nominal_attrs[kind]}_opt"
        static[f"{optimum}_{number}"] = static[optimum]
    limits = network.components["GlobalConstraint"].static
    limits[f"mu_{number}"] = limits["mu"]
    vars(network).update({f"status_{number}": "ok", f"objective_{number}": network.objective, "iteration": number})

"""One weather year as plain tables, and the checks that several of them describe one system."""

from __future__ import annotations

import copy
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.errors import InputError, UnsupportedError
from pypsa_benders.network.copying import user_attributes
from pypsa_benders.network.origin import Origin
from pypsa_benders.network.outputs import output_series

# Sub-networks are derived from the lines, and shapes only serve maps.
_NOT_MODELLED = ("SubNetwork", "Shape")
_STRUCTURE = re.compile(
    r"bus\d*|type|carrier|sign|weight|active|committable|build_year|lifetime|(cyclic_)?delay\d*"
    r"|[pse]_nom_(extendable|mod|set)"
)
# PyPSA writes Kirchhoff's voltage law once, from the first scenario.
_IMPEDANCE = {
    "Bus": ("v_nom",),
    "Line": ("x", "r", "length", "num_parallel"),
    "LineType": ("x_per_length", "r_per_length"),
    "Transformer": ("x", "r", "s_nom", "num_parallel", "tap_ratio", "tap_side", "tap_position"),
}
# A solve overwrites these for branches of a standard type.
_FROM_TYPE = ("x", "r", "s_nom", "tap_ratio", "tap_side")
_CARRIER_FROM = {"Line": "bus0", "Link": "bus0", "Store": "bus"}


@dataclass
class Year:
    """The inputs of a network without scenarios, by component. Old results are left out.

    The tables may share memory with the user's network: replace them, never write into them.
    """

    label: str
    weightings: pd.DataFrame
    period_weightings: pd.DataFrame | None
    static: dict[str, pd.DataFrame]
    series: dict[tuple[str, str], pd.DataFrame]
    defaults: dict[str, pd.Series]
    origin: Origin

    @classmethod
    def of(cls, network: pypsa.Network, label: str) -> Year:
        """Take the inputs of ``network``. Messages call it ``label``."""
        if network.has_scenarios:
            raise InputError(f"{label} has scenarios of its own. Pass it alone, or pass one network a year.")
        periods = network.investment_period_weightings if network.has_periods else None
        if network.components["Bus"].static.empty:
            raise InputError(f"{label} has no buses.")
        weightings = network.snapshot_weightings
        origin = Origin(network.name, copy.deepcopy(network.meta), weightings, attributes=user_attributes(network))
        year = cls(label, weightings, periods, {}, {}, {}, origin)
        for component in network.components:
            if component.name in _NOT_MODELLED or component.static.empty:
                continue
            for attribute, curve in component.piecewise.items():
                if not curve.empty:
                    raise UnsupportedError(
                        f"{label} has a piecewise {attribute} for {component.name} "
                        f"{curve.columns[0][0]!r}, which PyPSA cannot combine with scenarios."
                    )
            described = component.defaults
            outputs = described.index[described["status"] == "Output"]
            year.defaults[component.name] = described["default"]
            year.static[component.name] = component.static.drop(columns=outputs, errors="ignore")
            results = [*output_series(component), "loss"]
            for attribute, table in component.dynamic.items():
                if attribute not in results and not table.empty:
                    year.series[component.name, attribute] = table
        year._inherit_carriers()
        return year

    def _inherit_carriers(self) -> None:
        """Fill blank carriers from the bus, as a solve does, so that solved and unsolved years agree."""
        for component, port in _CARRIER_FROM.items():
            if component in self.static:
                table = self.static[component]
                inherited = table[port].map(self.static["Bus"]["carrier"])
                blank = (table["carrier"] == "") & inherited.notna()
                self.static[component] = table.assign(carrier=table["carrier"].mask(blank, inherited))


def match_assets(years: list[Year]) -> None:
    """Give all years the first one's row order and the same columns, or say how they differ."""
    first = years[0]
    for year in years[1:]:
        _check_present(first, year)
        _check_present(year, first)
    for component, reference in list(first.static.items()):
        # A column that only some years have, such as a link's third port, takes its default elsewhere.
        blanks = {
            column: year.defaults[component].get(column, "" if values.dtype.kind == "O" else np.nan)
            for year in years
            for column, values in year.static[component].items()
        }
        for year in years:
            table = year.static[component].reindex(reference.index)
            absent = {column: blank for column, blank in blanks.items() if column not in table}
            year.static[component] = table.assign(**absent)[list(blanks)]
        for year in years[1:]:
            _match_structure(component, first, year)


def _check_present(holder: Year, other: Year) -> None:
    for component, table in holder.static.items():
        missing = table.index.difference(other.static.get(component, table.iloc[:0]).index, sort=False)
        if len(missing):
            names = ", ".join(map(repr, missing[:5]))
            more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
            raise InputError(
                f"{other.label} lacks {component} {names}{more}, which {holder.label} has. "
                "All years need the same assets."
            )


def _match_structure(component: str, first: Year, year: Year) -> None:
    reference, table = first.static[component], year.static[component]
    fixed = [c for c in reference if _STRUCTURE.fullmatch(str(c)) or c in _IMPEDANCE.get(component, ())]
    for column in fixed:
        expected, found = reference[column], table[column]
        if expected.dtype.kind == "f" and found.dtype.kind == "f":
            # Files in single precision differ from others in the seventh digit.
            same = np.isclose(found, expected, rtol=2e-7, atol=0, equal_nan=True)
        else:
            same = ((found == expected) | (found.isna() & expected.isna())).to_numpy()
        if column in _FROM_TYPE:
            same = same | (reference["type"] != "").to_numpy()
        if not same.all():
            row = int(np.argmin(same))
            raise InputError(
                f"{component} {reference.index[row]!r} has {column} = {found.tolist()[row]!r} in "
                f"{year.label}, but {expected.tolist()[row]!r} in {first.label}. "
                f"PyPSA needs the same {column} in all years."
            )
    # The slack generator does not affect the optimum, but PyPSA wants the same one everywhere.
    fixed += ["control"] if "control" in reference else []
    year.static[component] = table.assign(**{column: reference[column] for column in fixed})

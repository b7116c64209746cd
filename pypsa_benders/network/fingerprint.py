"""Tell whether two networks give the same model, and how far apart they are."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa.descriptors import nominal_attrs

from pypsa_benders.network.build.ambient import Ambient
from pypsa_benders.network.build.differences import with_commitment
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.layout import SCENARIO
from pypsa_benders.network.outputs import output_series
from pypsa_benders.network.scenarios import Scenarios

_NOT_IN_THE_MODEL = ("log_to_console", "compute_infeasibilities", "log_fn", "env", "extra_functionality", "each_year")
# Kirchhoff's voltage law takes every scenario's impedances from the first one's tables.
_IMPEDANCES = ("Bus", "Line", "LineType", "Transformer", "TransformerType")


@dataclass(frozen=True)
class Fingerprint:
    """A ``digest`` of all that PyPSA builds a model from but the ``capital_costs``, which are kept by component.

    It ``is_complete`` unless the model also depends on the user's functions or on earlier results. Each of the
    ``years`` has a digest of what its own model is built from: its own tables, and what PyPSA draws from other years.
    The probabilities and the risk preference are no part of that.
    """

    digest: str
    years: dict[str, str]
    capital_costs: dict[str, pd.Series]
    is_complete: bool

    @property
    def with_costs(self) -> str:
        """A digest that includes the capital costs."""
        costs = b"".join(each.to_numpy(float).tobytes() for each in self.capital_costs.values())
        return hashlib.sha256(self.digest.encode() + costs).hexdigest()


def fingerprint(scenarios: Scenarios, options: ModelOptions) -> Fingerprint:
    """Read the network as it is now."""
    joint, names = scenarios.joint, scenarios.names
    keywords = [getattr(options, each.name) for each in fields(options) if each.name not in _NOT_IN_THE_MODEL]
    if options.carry_over:
        keywords.append(names)
    positions = [each.tolist() for each in (scenarios.positions or {}).values()]
    common = hashlib.sha256(repr([keywords, positions, Ambient(), len(names) > 1]).encode())
    common.update(pd.util.hash_pandas_object(joint.snapshots).to_numpy().tobytes())
    own = {name: hashlib.sha256() for name in names}
    tables = [("weightings", joint.snapshot_weightings), ("periods", joint.investment_period_weightings)]
    costs = {kind: joint.components[kind].static["capital_cost"].copy() for kind in nominal_attrs}
    has_commitment = bool(with_commitment(joint))
    for title, table in [*tables, *_inputs(joint)]:
        contents = dict(_contents(title, table, joint.snapshots))
        common.update(contents.pop("", b""))
        for name, content in contents.items():
            own.get(name, common).update(content)
        if title in _IMPEDANCES:
            common.update(contents.get(names[0], b""))
        # Big-M values, the tightening of relaxed commitment and growth limits are drawn from all scenarios.
        if has_commitment or (title == "Carrier" and options.multi_investment_periods):
            common.update(b"".join(contents.values()))
    years = {name: hashlib.sha256(common.digest() + each.digest()).hexdigest() for name, each in own.items()}
    digest = hashlib.sha256(repr([years, scenarios.weights.tolist(), scenarios.risk]).encode()).hexdigest()
    outside = options.extra_functionality, options.each_year, options.snapshots, options.piecewise_options
    return Fingerprint(digest, years, costs, all(each is None for each in outside) and not scenarios.is_prepared)


def _contents(title: str, table: pd.DataFrame, snapshots: pd.Index) -> Iterator[tuple[str, bytes]]:
    """Yield each scenario's part of a table as bytes, or all of it under no name if it has no scenarios."""
    numeric = np.array([kind.kind in "biuf" for kind in table.dtypes], bool)
    numbers, texts = table.loc[:, numeric].to_numpy(float), table.loc[:, ~numeric].to_numpy()
    timed = table.index is snapshots or table.index.equals(snapshots)
    rows, columns = ({"": (slice(None), [])} if timed else _by_scenario(table.index)), _by_scenario(table.columns)
    for (of_rows, (some, labels)), (of_columns, (places, headers)) in product(rows.items(), columns.items()):
        chosen = np.zeros(len(numeric), bool)
        chosen[places] = True
        words = texts[some][:, chosen[~numeric]].tolist() if texts.size else None
        values = numbers[some][:, chosen[numeric]].tobytes()
        yield of_rows or of_columns, repr([title, labels, headers, words]).encode() + values


def _by_scenario(labels: pd.Index) -> dict[str, tuple[Any, list[Any]]]:
    """Return the positions of each scenario's labels, and these labels without the scenario."""
    if SCENARIO not in labels.names:
        return {"": (slice(None), labels.tolist())}
    owners, rest = labels.get_level_values(SCENARIO).astype(str).to_numpy(), labels.droplevel(SCENARIO).tolist()
    places = {name: np.flatnonzero(owners == name) for name in dict.fromkeys(owners)}
    return {name: (own, [rest[place] for place in own]) for name, own in places.items()}


def _inputs(network: pypsa.Network) -> Iterator[tuple[str, pd.DataFrame]]:
    for component in network.components:
        if component.name in ("SubNetwork", "Shape"):
            continue
        results = [*component.defaults.index[component.defaults["status"] == "Output"], *output_series(component)]
        apart = ["capital_cost"] * (component.name in nominal_attrs)
        yield component.name, component.static.drop(columns=[*results, *apart], errors="ignore").sort_index(axis=1)
        for kind, tables in (("series", component.dynamic), ("curve", component.piecewise)):
            for attribute in sorted(tables):
                if not tables[attribute].empty and (kind == "curve" or attribute not in results):
                    yield f"{component.name} {kind} {attribute}", tables[attribute]


def profile(scenarios: Scenarios) -> pd.Series:
    """Return each number of the static tables and each series' mean, under a hash of where it stands."""
    joint = scenarios.joint
    parts = {"weights": pd.Series(scenarios.weights, scenarios.names), "steps": pd.Series([len(joint.snapshots)])}
    parts |= {kind: joint.components[kind].static["capital_cost"] for kind in nominal_attrs}
    for name, table in _inputs(joint):
        numbers = table.select_dtypes(["number", "bool"])
        parts |= {name: numbers.mean()} if " " in name else {f"{name}.{key}": own for key, own in numbers.items()}
    keys = np.array([f"{name} {label}" for name, own in parts.items() for label in own.index.tolist()], object)
    values = pd.Series(np.concatenate([own.to_numpy(float) for own in parts.values()]), pd.util.hash_array(keys))
    return values[~values.index.duplicated()].dropna().clip(-1e300, 1e300)


def distance(first: pd.Series, second: pd.Series) -> float:
    """Add up the relative differences of two profiles. A number that only one of them has counts for 1."""
    first, second = first.align(second)
    return float(((first - second).abs() / (first.abs() + second.abs() + 1e-300)).fillna(1.0).sum())

"""Check a written plan from the network's tables alone, and against `n.optimize()`."""

import numpy as np
import pandas as pd
import pytest
from pypsa.descriptors import nominal_attrs

import pypsa_benders
from pypsa_benders.network.copying import copy_network

QUIET = {"log_to_console": False, "include_objective_constant": True}


def solve(source, **keywords):
    return pypsa_benders.solve(source, **{"progress": False, **keywords})


def optimized(network, **keywords):
    """A copy of the network, solved by PyPSA."""
    copy = network.copy()
    assert copy.optimize(**QUIET, **keywords) == ("ok", "optimal")
    return copy


def cost_of(network):
    return network.objective + network.objective_constant


def assert_matches(result, reference, gap=1e-3, noise=1e-7):
    """Lower bound <= reference <= total cost <= reference + gap, at every iteration as far as it applies."""
    room = noise * max(abs(reference), 1.0)
    assert tuple(result) == ("ok", "optimal"), result.message
    assert result.lower_bound <= reference + room
    assert reference - room <= result.total_cost <= reference + gap * abs(result.total_cost) + room
    assert result.gap <= gap
    assert cost_of(result.network) == pytest.approx(result.total_cost, rel=1e-9, abs=room)
    assert_encloses(result.history, reference, noise)


def assert_encloses(history, reference, noise=1e-7):
    room = noise * max(abs(reference), 1.0)
    lower, upper = history.lower_bound.to_numpy(), history.upper_bound.to_numpy()
    assert (lower <= reference + room).all()
    assert (upper >= reference - room).all()
    assert (lower[1:] >= lower[:-1] - room).all()
    assert (upper[1:] <= upper[:-1]).all()


def assert_sound(result, tolerance=1e-3):
    """Balances and limits hold in every scenario, and the tables add up to the total cost."""
    network = result.network
    names = list(network.scenarios) if network.has_scenarios else [None]
    weights = network.scenario_weightings.weight.to_numpy() if network.has_scenarios else [1.0]
    total = 0.0
    for name, weight in zip(names, weights, strict=True):
        year = copy_network(network, name)
        assert violation(year) <= tolerance, name
        total += weight * recomputed_cost(year)
    assert total == pytest.approx(result.total_cost, rel=1e-6, abs=1e-6)


def assert_keeps_pypsas_rows(result, model=None, **keywords):
    """Put the written values into the model of `n.optimize()`: each row holds to its own size, and the costs agree."""
    network = result.network
    if model is None:
        model = network.copy().optimize.create_model(include_objective_constant=False, **keywords)
    values = np.zeros(max(variable.range[1] for _, variable in model.variables.items()) + 1)
    for name, variable in model.variables.items():
        if not name.startswith("CVaR"):
            values[variable.labels.values] = _written(network, name, variable.labels)
    values[-1] = 0.0
    least_load = np.abs(network.loads_t.p_set).median().min() if len(network.loads_t.p_set.columns) else 1.0
    for name, constraint in model.constraints.items():
        if not name.startswith("CVaR"):
            terms = (constraint.coeffs * constraint.vars.copy(data=values[constraint.vars.values])).fillna(0.0)
            excess, side = terms.sum("_term") - constraint.rhs, abs(constraint.rhs)
            miss = excess.where(constraint.sign != ">=", 0).clip(min=0) - excess.where(constraint.sign != "<=", 0).clip(
                max=0
            )
            size = abs(terms).sum("_term") + side.where(side > 0, least_load)
            assert not ((miss > 2e-6 * size) & (constraint.labels >= 0) & np.isfinite(side)).any(), name
    if network.risk_preference:
        _set_risk_variables(network, model, values)
    objective = model.objective.expression
    factors = objective.vars.copy(data=np.where(objective.vars.values < 0, 1.0, values[objective.vars.values]))
    present = (objective.vars >= 0).any("_factor") if "_factor" in factors.dims else objective.vars >= 0
    terms = (objective.coeffs * present * (factors.prod("_factor") if "_factor" in factors.dims else factors)).fillna(
        0.0
    )
    assert float(terms.sum()) == pytest.approx(result.total_cost, abs=1e-9 * float(abs(terms).sum()))


def _set_risk_variables(network, model, values):
    excesses = [model.constraints[f"CVaR-excess-{name}"] for name in network.scenarios]
    costs = np.array([-np.nansum(row.coeffs.values * values[row.vars.values]) for row in excesses])
    chances = network.scenario_weightings.weight.to_numpy() / (1 - network.risk_preference["alpha"])
    values[model.variables["CVaR"].labels.values] = min(cut + chances @ np.maximum(costs - cut, 0) for cut in costs)


def _written(network, name, labels):
    kind, attribute = name.split("-", 1)
    component = network.components[kind]
    if "snapshot" in labels.dims:
        table = component.dynamic[{"s": "p0"}.get(attribute, attribute)]
        names = ["name"] if not network.has_scenarios else ["scenario", "name"]
        written = table.rename_axis(index="snapshot", columns=names).stack(names).to_xarray()
    else:
        nominal = nominal_attrs[kind]
        sizes = component.static[f"{nominal}_opt"] / (component.static[f"{nominal}_mod"] if attribute == "n_mod" else 1)
        written = sizes.groupby(level="name").first().to_xarray()
        written = written.round() if attribute == "n_mod" else written
    return written.sel({dim: labels[dim].values for dim in labels.dims}).transpose(*labels.dims).values


def violation(n):
    """The most by which a bus balance, a storage balance or a capacity limit is missed."""
    misses = [_bus_balance(n), *_storage_balances(n), *_excesses(n)]
    return max(float(np.abs(miss.to_numpy(float)).max(initial=0.0)) for miss in misses)


def recomputed_cost(n):
    total, hours = 0.0, n.snapshot_weightings.objective
    for kind, attribute in nominal_attrs.items():
        static = n.components[kind].static
        total += (static.capital_cost * static[f"{attribute}_opt"])[static[f"{attribute}_extendable"]].sum()
    for kind, flow, price in [
        ("Generator", "p", "marginal_cost"),
        ("Link", "p0", "marginal_cost"),
        ("Store", "p", "marginal_cost"),
        ("Store", "e", "marginal_cost_storage"),
        ("StorageUnit", "p_dispatch", "marginal_cost"),
        ("StorageUnit", "spill", "spill_cost"),
    ]:
        total += hours @ (_series(n, kind, flow) * n.get_switchable_as_dense(kind, price)).sum(axis=1)
    return total


def _series(n, kind, attribute):
    component = n.components[kind]
    table = component.dynamic.get(attribute, pd.DataFrame(index=n.snapshots))
    return table.reindex(columns=component.static.index).fillna(0.0)


def _bus_balance(n):
    terms = [(_series(n, kind, "p"), n.components[kind].static.bus) for kind in ("Generator", "Store", "StorageUnit")]
    terms.append((-n.get_switchable_as_dense("Load", "p_set"), n.loads.bus))
    for kind in ("Link", "Line", "Transformer"):
        static = n.components[kind].static
        terms += [(-_series(n, kind, f"p{i}"), static[f"bus{i}"]) for i in range(3) if f"bus{i}" in static]
    by_bus = [flows.T.groupby(buses).sum().reindex(n.buses.index, fill_value=0.0) for flows, buses in terms]
    return sum(by_bus)


def _storage_balances(n):
    hours = n.snapshot_weightings.stores

    def miss(kind, level, cyclic, initial, gain):
        static = n.components[kind].static
        before = level.shift(1)
        before.iloc[0] = level.iloc[-1].where(static[cyclic], static[initial])
        kept = (1 - n.get_switchable_as_dense(kind, "standing_loss")).pow(hours, axis=0)
        # PyPSA applies no loss to the initial level.
        kept.iloc[0] = kept.iloc[0].where(static[cyclic], 1.0)
        return level - kept * before - gain.mul(hours, axis=0)

    units = n.storage_units
    gain = (
        _series(n, "StorageUnit", "p_store") * units.efficiency_store
        - _series(n, "StorageUnit", "p_dispatch") / units.efficiency_dispatch
        + n.get_switchable_as_dense("StorageUnit", "inflow")
        - _series(n, "StorageUnit", "spill")
    )
    charge = _series(n, "StorageUnit", "state_of_charge")
    yield miss("StorageUnit", charge, "cyclic_state_of_charge", "state_of_charge_initial", gain)
    yield miss("Store", _series(n, "Store", "e"), "e_cyclic", "e_initial", -_series(n, "Store", "p"))


def _excesses(n):
    for kind, flow, unit in [
        ("Generator", "p", "p"),
        ("Link", "p0", "p"),
        ("Store", "e", "e"),
        ("StorageUnit", "p", "p"),
    ]:
        values, capacity = _series(n, kind, flow), n.components[kind].static[f"{unit}_nom_opt"]
        yield (values - n.get_switchable_as_dense(kind, f"{unit}_max_pu") * capacity).clip(lower=0).fillna(0)
        yield (n.get_switchable_as_dense(kind, f"{unit}_min_pu") * capacity - values).clip(lower=0).fillna(0)
    charge = _series(n, "StorageUnit", "state_of_charge")
    yield (charge - n.storage_units.p_nom_opt * n.storage_units.max_hours).clip(lower=0)
    yield charge.clip(upper=0)
    yield (_series(n, "Line", "p0").abs() - n.lines.s_nom_opt).clip(lower=0)

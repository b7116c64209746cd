"""Other people's networks, and the four-country network on real weather."""

import runpy

import pandas as pd
import pytest
from audit import assert_matches, assert_sound, cost_of, optimized, solve
from marks import slow
from processes import Cluster

from pypsa_benders import UnsupportedError
from pypsa_benders.network.read.files import read_network

QUICK = ["ac_dc_meshed", "stochastic_network", "multi_investment"]
SLOW = [
    *("storage_hvdc", "modular_expansion", "demand_elasticity", "biomass_carbon", "scigrid_de", "model_energy"),
    *("eur_6_elec_co2", "eur_france_50", "smspp_eur_5_elec"),
]
FIRST_SNAPSHOTS = {"modular_expansion": 730, "eur_france_50": 24, "smspp_eur_5_elec": 168}
SIX_YEARS_DAILY = 41_084.38e6


def public(shared, name):
    return read_network(shared / "data" / "networks" / f"{name}.nc")


@pytest.mark.parametrize("name", [*QUICK, *map(slow, SLOW)])
@pytest.mark.parametrize("method", ["cuts", "barrier"])
def test_public_networks_match(shared, name, method):
    expected = pd.read_csv(shared / "data" / "networks" / "manifest.csv", index_col=0).total_cost[name]
    n = public(shared, name)
    chosen = n.snapshots[: FIRST_SNAPSHOTS.get(name)]
    result = solve(n, snapshots=chosen, multi_investment_periods=n.has_periods, method=method)
    assert_matches(result, expected)


def test_public_networks_without_an_answer(shared):
    with pytest.raises(UnsupportedError, match="slow_baseload"):
        solve(public(shared, "committable_extendable"))
    assert solve(public(shared, "smspp_stoch_load")).condition == "infeasible"


@pytest.mark.slow
def test_a_stop_on_a_dozen_years_of_all_sectors_leaves_a_plan(shared, monkeypatch):
    """The iterate's storage levels miss their rows by ten times a large load, in each of the years."""
    monkeypatch.syspath_prepend(shared / "yardstick")
    sectors = runpy.run_path(shared / "yardstick" / "sectors.py")
    n = sectors["build"](12, 292, 30)
    result = solve(n, each_year=sectors["each_year"], callback=lambda row: row.estimated_gap < 0.01)
    assert tuple(result) == ("ok", "terminated_by_limit")
    assert 0 < result.gap < 0.05


SEQUENTIAL = {"blocks": 1, "schedule": "sequential"}
METHODS = [
    {"method": "cuts"},
    {"method": "barrier"},
    {"blocks": 12},
    {"surrogate": "nearest"},
    *({"surrogate": name, **SEQUENTIAL} for name in ("nearest", "idw", "lasso", "svr", "mlp", "random", "perfect")),
    *({"regularization": name, **SEQUENTIAL} for name in ("box", "level", "proximal")),
]


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.slow
def test_six_real_years(yardstick, method):
    result = solve(yardstick(6, 24), **method)
    assert_matches(result, SIX_YEARS_DAILY, noise=2e-7)
    assert_sound(result, tolerance=0.1)


@pytest.mark.slow
def test_real_years_without_shedding(yardstick):
    n = yardstick(2, 24, shedding=False)
    expected = cost_of(optimized(n))
    result = solve(n)
    assert_matches(result, expected)
    assert_sound(result, tolerance=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", ["synchronous", "static", "dynamic"])
def test_six_real_years_on_a_cluster_with_a_restarted_worker(yardstick, tmp_path, schedule):
    def restart_a_worker(row):
        if row.iteration == 5:
            cluster.kill_worker()
            cluster.add_worker()

    cluster = Cluster(tmp_path)
    try:
        cluster.have_workers(3)
        result = solve(yardstick(6, 24), client=cluster.client, schedule=schedule, callback=restart_a_worker)
    finally:
        cluster.close()
    print(f"{schedule}: {result.timings['total']:.0f} s, {result.lower_bound:.7g} to {result.total_cost:.7g}")
    assert_matches(result, SIX_YEARS_DAILY, noise=2e-7)
    assert result.solves.worker.nunique() == 4

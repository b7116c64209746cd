"""PyPSA's options change how a network is reached and stored, and must not change what we do with it."""

import pypsa
import pytest
from audit import solve
from marks import slow
from small_networks import plain, with_grid, with_periods, with_storage

import pypsa_benders
from pypsa_benders.examples import case_study
from pypsa_benders.examples.training_networks import training_network

OPTIONS = {
    "api.new_components_api": True,
    "api.legacy_string_dtype": False,
    "debug.runtime_verification": True,
    "optimization.model_snapshot_index": "flat",
    "params.add.return_names": True,
    "params.statistics.round": 0,
}


def other_options():
    return pypsa.option_context(*(item for pair in OPTIONS.items() for item in pair))


@pytest.mark.parametrize("make", [lambda: case_study(2, 12, days=1), slow(lambda: training_network(0, years=2))])
def test_the_examples_are_the_same_networks(make):
    usual = make()
    with other_options():
        other = make()
    for kind, attribute in (("Generator", "p_max_pu"), ("Load", "p_set")):
        assert other.components[kind].dynamic[attribute].equals(usual.components[kind].dynamic[attribute])
    assert other.components["Carrier"].static.index.tolist() == usual.components["Carrier"].static.index.tolist()


@pytest.mark.slow
def test_a_whole_study_gives_the_same_costs(tmp_path):
    years = {name: with_storage(with_grid(plain(4 + seed, seed))) for seed, name in enumerate("ab")}
    alike = {name: with_grid(plain(4, seed)) for seed, name in enumerate("ab")}
    usual = solve(years, gap=1e-6)
    alike["a"].export_to_csv_folder(tmp_path / "csv")
    alike["b"].export_to_netcdf(tmp_path / "b.nc")
    from_memory = solve(alike, gap=1e-6, transmission_iterations={"max_iterations": 1})
    with other_options():
        result = solve(years, gap=1e-6)
        result.save(tmp_path / "plan.nc")
        result.save_years(tmp_path / "years")
        loaded = pypsa_benders.load(tmp_path / "plan.nc")
        loaded.report(tmp_path / "plan.html")
        assert loaded.year("b").objective == pytest.approx(usual.year("b").objective, rel=1e-4)
        tried = pypsa_benders.evaluate(loaded, years)
        near = pypsa_benders.alternatives(loaded, objectives={"a": {"Link": {"p_nom": {"ab": -1}}}}, progress=False)
        study = pypsa_benders.sweep({"both": years, "one": tmp_path / "csv"}, start=loaded, progress=False)
        files = [tmp_path / "csv", tmp_path / "b.nc"]
        from_files = solve(files, gap=1e-6, transmission_iterations={"max_iterations": 1})
    assert result.total_cost == pytest.approx(usual.total_cost, rel=1e-6)
    assert tried["total_cost"].mean() == pytest.approx(usual.total_cost, rel=1e-3)
    assert from_files.total_cost == pytest.approx(from_memory.total_cost, rel=1e-4)
    assert {*near.table["condition"], *study.table["condition"]} == {"optimal"}


@pytest.mark.slow
def test_investment_periods_give_the_same_costs(tmp_path):
    years = {name: with_periods(plain(3, seed)) for seed, name in enumerate("ab")}
    keywords = {"multi_investment_periods": True, "gap": 1e-6, "weights": [1, 0]}
    usual = solve(years, **keywords)
    with other_options():
        result = solve(years, extra_functionality=lambda n, snapshots: None, **keywords)
        result.report(tmp_path / "plan.html")
    assert result.total_cost == pytest.approx(usual.total_cost, rel=2e-6)

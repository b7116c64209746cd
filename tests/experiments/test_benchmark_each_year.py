import sys

import pytest

from pypsa_benders.errors import InputError
from pypsa_benders.experiments.benchmark import contender
from pypsa_benders.experiments.benchmark.comparison import run_benchmark
from pypsa_benders.experiments.sources import NetworkSource


def no_farms(n, snapshots):
    n.model.add_constraints(n.model["Generator-p_nom"].sum() <= 0, name="no farms")


def only_backup(n, snapshots):
    n.model.add_constraints(n.model["Generator-p"].sel(name="backup").sum("snapshot") >= 4000, name="backup")


def pooled(n, snapshots):
    n.model.add_constraints(n.model["Generator-p"].sel(name="backup").sum() >= 4000, name="backup")


def with_reserve(n, snapshots):
    n.model.add_variables(0, coords=[snapshots], name="reserve")


def by_name(n, snapshots):
    return n.generators.at["backup", "p_nom"]


BACKUP_ALONE = 40 * 100 * 300


def peer(network, function, folder):
    return contender._optimize(network, {"method": "simplex", "keywords": {"each_year": function}}, folder)


@pytest.mark.parametrize("function", [no_farms, only_backup])
def test_the_peer_has_the_constraints_of_each_year(one_bus, tmp_path, function):
    assert peer(one_bus(2), function, tmp_path)["total_cost"] == pytest.approx(BACKUP_ALONE)


@pytest.mark.parametrize(
    ("function", "cause"), [(pooled, "one 'backup'"), (with_reserve, "one 'reserve'"), (by_name, "KeyError")]
)
def test_the_peer_does_not_solve_another_model(one_bus, tmp_path, function, cause):
    outcome = peer(one_bus(2), function, tmp_path)
    assert outcome["condition"] == "unavailable"
    assert cause in outcome["note"]


def test_a_function_that_is_missing_is_one_error(one_bus):
    with pytest.raises(InputError, match="has no function 'absent'"):
        run_benchmark(one_bus, 2, each_year=f"{__file__}:absent")


def test_the_file_of_a_network_imports_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "title_of_the_grid.py").write_text("TITLE = 'beside'")
    (tmp_path / "grid.py").write_text(
        "import pypsa, title_of_the_grid\nbuild = lambda years, hours: pypsa.Network(name=title_of_the_grid.TITLE)"
    )
    assert NetworkSource(f"{tmp_path / 'grid.py'}:build")(1).name == "beside"


@pytest.mark.slow
def test_all_methods_solve_the_same_model(one_bus):
    table = run_benchmark(one_bus, 2, ["default", "floor", "simplex"], each_year=f"{__file__}:no_farms", workers=1)
    assert table["condition"].tolist() == ["optimal", "measured", "optimal"]
    assert table["total_cost"].dropna().tolist() == pytest.approx([BACKUP_ALONE] * 2, rel=1e-3)

import dataclasses
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pypsa
import pytest
import samples

from pypsa_benders import load
from pypsa_benders.errors import InputError
from pypsa_benders.network.read.files import read_network

# Written by release 0.1.0. Never write it again: it stands for the files that users keep.
FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1.nc"


@pytest.fixture(autouse=True)
def offline():
    """PyPSA looks for a newer release of itself whenever it reads a file."""
    with pypsa.option_context("general.allow_network_requests", False):
        yield


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "plan.nc"
    samples.solved().save(path)
    return path


def assert_same_record(loaded, result):
    for name in (
        "status",
        "condition",
        "message",
        "total_cost",
        "lower_bound",
        "gap",
        "hidden_solves",
        "timings",
    ):
        assert getattr(loaded, name) == getattr(result, name)
    assert loaded.capacities.to_dict() == result.capacities.to_dict()
    assert loaded.scenario_costs.to_dict("index") == result.scenario_costs.to_dict("index")
    for name in ("history", "solves"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name), check_column_type=False)


def test_a_result_returns_whole_with_its_risk_preference(saved):
    loaded = load(saved)
    assert_same_record(loaded, samples.solved())
    assert loaded.network.risk_preference == {"alpha": 0.8, "omega": 0.1}
    assert read_network(saved).risk_preference == {"alpha": 0.8, "omega": 0.1}
    assert samples.solved().network.meta == {}
    assert repr(loaded) == repr(samples.solved())


def test_plain_pypsa_reads_every_value_in_the_order_of_the_scenarios(saved):
    """PyPSA's own export returns NaN for a scenario in which a series equals its default."""
    original, plain = samples.solved().network, pypsa.Network(saved)
    assert list(plain.scenario_weightings["weight"].items()) == list(samples.WEIGHTS.items())
    assert plain.objective == original.objective
    assert plain.generators.p_nom_opt.to_dict() == original.generators.p_nom_opt.to_dict()
    at_default = (original.generators_t.p_max_pu == 1).all()
    assert at_default["wet", "wind"]
    assert not at_default["dry", "wind"]
    for table in ("p", "p_max_pu"):
        series = original.generators_t[table]
        np.testing.assert_array_equal(plain.generators_t[table][series.columns], series)


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_series_keeps_its_precedence_over_the_static_value(tmp_path, stochastic):
    n = samples.one_year()
    n.generators_t.p_max_pu["old wind"] = 1.0
    if stochastic:
        n.set_scenarios(["b", "a"])
        n.generators.loc[("a", "gas"), "p_max_pu"] = 0.7
        n.generators_t.p_max_pu["b", "gas"] = 0.5
    samples.without_plan(dataclasses.replace(samples.solved(), network=n)).save(tmp_path / "plan.nc")
    before = n.get_switchable_as_dense("Generator", "p_max_pu")
    after = pypsa.Network(tmp_path / "plan.nc").get_switchable_as_dense("Generator", "p_max_pu")
    np.testing.assert_array_equal(after[before.columns], before)


def test_infinite_bounds_odd_names_and_no_plan_return(tmp_path):
    result = samples.synthetic(["007", "nan", "ü/\"'"], blocks=2, rounds=3, names=[samples.HOSTILE, "1e3"])
    for kept in (result, samples.without_plan(result)):
        kept.save(tmp_path / "plan.nc")
        assert_same_record(load(tmp_path / "plan.nc"), kept)


def test_format_1_still_opens(tmp_path):
    result = load(FORMAT_1)
    assert tuple(result) == ("ok", "optimal")
    assert result.total_cost == pytest.approx(17336, rel=1e-3)
    assert result.lower_bound == result.history["lower_bound"].iloc[-1]
    assert result.capacities["Generator", "gas"] == result.network.generators.p_nom_opt["dry", "gas"] > 0
    assert result.scenario_costs["weight"].to_dict() == samples.WEIGHTS
    assert set(result.solves["scenario"]) == set(samples.WEIGHTS)
    assert result.network.risk_preference == {"alpha": 0.8, "omega": 0.1}
    assert result.timings["total"] > 0
    assert "dry" in repr(result)


def newer(path):
    with netCDF4.Dataset(path, "a") as file:
        file["pypsa_benders"].format = 3


def incomplete(path):
    with netCDF4.Dataset(path, "a") as file:
        file["pypsa_benders"].delncattr("gap")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (newer, "format 3.*Upgrade"),
        (incomplete, "damaged"),
        (lambda path: pypsa.Network().export_to_netcdf(path), "holds no result"),
        (lambda path: path.write_bytes(path.read_bytes()[:20000]), "damaged"),
        (lambda path: path.write_bytes(b""), "not a netCDF file"),
        (lambda path: path.write_text("name,p_nom\n"), "not a netCDF file"),
        (Path.unlink, "no such file"),
    ],
)
def test_a_file_without_a_readable_result_is_refused(saved, tmp_path, spoil, cause):
    path = shutil.copy(saved, tmp_path / "plan.nc")
    spoil(path)
    with pytest.raises(InputError, match=f"plan.nc.*{cause}"):
        load(path)


def test_a_result_is_not_saved_with_the_plan_of_a_later_run(tmp_path):
    result = samples.synthetic(2, rounds=2)
    result.network.generators["p_nom_opt"] *= 1.1
    with pytest.raises(InputError, match="no longer holds"):
        result.save(tmp_path / "plan.nc")
    assert not list(tmp_path.iterdir())


def test_a_name_that_pypsa_would_not_open_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"ends in \.nc"):
        samples.solved().save(tmp_path / "plan.h5")

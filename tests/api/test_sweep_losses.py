"""A sweep refuses bad input before it solves, and afterwards keeps whatever it has solved."""

import numpy as np
import pytest
from small_networks import plain, stochastic, with_commitment, with_grid

import pypsa_benders
from pypsa_benders import InputError, Result, UnsupportedError, cli

QUIET = {"progress": False}


def never(row):
    pytest.fail("A variant was solved.")


def gap_in_the_last_year():
    n = stochastic()
    n.loads_t.p_set.loc[n.snapshots[-1], ("2", "b")] = np.nan
    return n


def late_load_without_supply():
    n = plain()
    n.add("Bus", "island")
    n.add("Load", "island", bus="island", p_set=[0, 0, 0, 0, 0, 5.0])
    return n


def concave():
    n = plain()
    n.generators.loc["gas", "marginal_cost_quadratic"] = -1.0
    return n


def limitless_lines():
    n = with_grid(plain())
    n.lines["s_nom_max"] = np.inf
    return n


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        pytest.param(gap_in_the_last_year, "Scenario '2': p_set is NaN", marks=pytest.mark.slow),
        (late_load_without_supply, "Load cannot be met.*island"),
        (lambda: with_commitment(plain()), "committable"),
        (concave, "non-convex"),
        pytest.param(limitless_lines, "s_nom_max", marks=pytest.mark.slow),
    ],
)
def test_a_fault_of_the_last_variant_is_found_before_the_first_is_solved(make, cause):
    with pytest.raises((InputError, UnsupportedError), match=f"Variant 'bad': .*{cause}"):
        pypsa_benders.sweep({"good": plain(), "bad": make()}, callback=never, transmission_losses=True, **QUIET)


def test_a_name_that_is_too_long_for_a_file_is_found_before_the_folder_is_there(tmp_path):
    with pytest.raises(InputError, match="too long a name"):
        pypsa_benders.sweep({"a": plain(), "ä" * 130: plain()}, checkpoint=tmp_path / "runs", callback=never, **QUIET)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_variant_that_only_its_first_snapshot_would_condemn_is_solved():
    late = plain()
    late.snapshot_weightings.loc[late.snapshots[0], "generators"] = 0.0
    late.add("GlobalConstraint", "burn", type="operational_limit", carrier_attribute="gas", sense=">=", constant=10)
    assert pypsa_benders.sweep({"a": plain(), "late": late}, **QUIET)["late"].condition == "optimal"


@pytest.mark.long
def test_faults_that_show_late_and_saves_that_fail_cost_no_other_result(tmp_path, caplog):
    def rule(n, snapshots):
        assert n.name != "odd", "no such plant"

    def meddle(row):
        (tmp_path / "gone.nc").unlink(missing_ok=True)
        (tmp_path / "runs" / "first.nc").mkdir(parents=True, exist_ok=True)

    odd = plain()
    odd.name = "odd"
    plain().export_to_netcdf(tmp_path / "gone.nc")
    variants = {"first": plain(), "odd": odd, "gone": tmp_path / "gone.nc", "last": plain(seed=1)}
    study = pypsa_benders.sweep(variants, checkpoint=tmp_path / "runs", each_year=rule, callback=meddle, **QUIET)
    assert study.table["condition"].tolist() == ["optimal", "error", "not begun", "optimal"]
    assert "no such plant" in study["odd"].message
    assert study.unsaved == ["first"]
    assert pypsa_benders.load(tmp_path / "runs" / "last.nc").total_cost == study["last"].total_cost
    for words in ("'first' is not saved", "without a plan for 'odd'", "without a plan for 'gone'"):
        assert words in caplog.text
    with pytest.raises(InputError, match="no such plant"):
        pypsa_benders.sweep({"odd": odd, "last": plain()}, each_year=rule, callback=never, **QUIET)


@pytest.mark.slow
def test_the_commands_write_what_they_can_and_show_the_table(tmp_path, monkeypatch, capfd):
    save = Result.save

    def save_unless_first(result, path):
        if path.stem in ("a", "least gas"):
            raise InputError(f"Cannot write {path}: No space left on device.")
        save(result, path)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Result, "save", save_unless_first)
    plain().export_to_netcdf("in.nc")
    for line, folder, lost, kept in [
        ("sweep a=in.nc b=in.nc", "runs", "a", "b"),
        ("alternatives runs/b.nc --carrier gas", "near", "least gas", "most gas"),
    ]:
        assert cli.main([*line.split(), "-o", folder, "--no-progress"]) == 2
        answer, error = capfd.readouterr()
        assert answer.count("optimal") == 2
        assert f"Could not write the result {lost!r} to {folder}." in error
        assert {path.name for path in (tmp_path / folder).iterdir()} == {f"{kept}.nc", "table.csv", "chart.png"}

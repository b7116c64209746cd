import functools

import numpy as np
import pytest
import samples
from audit import assert_matches, cost_of, optimized
from processes import cluster_of

import pypsa_benders
from pypsa_benders import InputError

QUIET = {"progress": False}
ODD = "=a/$b$"


def variant(wind_cost, *, feasible=True):
    n = samples.one_year()
    n.generators.loc["wind", "capital_cost"] = wind_cost
    if not feasible:
        n.generators[["p_nom", "p_nom_max"]] = 1.0
    return n


def variants():
    return {"cheap": variant(100), "short": variant(100, feasible=False), ODD: variant(600), "near": variant(110)}


@functools.cache
def optimum(wind_cost):
    return cost_of(optimized(variant(wind_cost)))


@pytest.mark.long
def test_a_sweep_goes_past_an_infeasible_variant_and_compares_the_rest(capsys):
    runs = pypsa_benders.sweep(given := variants())
    for name, cost in {"cheap": 100, ODD: 600, "near": 110}.items():
        assert_matches(runs[name], optimum(cost))
    assert "Variant 4 of 4, near, from cheap\n" in capsys.readouterr().err
    assert not any(n.is_solved for n in given.values())
    table = runs.table
    assert table["condition"].to_dict() == dict.fromkeys(given, "optimal") | {"short": "infeasible"}
    assert table.loc["cheap", "total_cost"] == runs["cheap"].total_cost
    assert table.loc[ODD, "wind (MW)"] == pytest.approx(runs[ODD].capacities["Generator", "wind"] + 5)
    assert np.isnan(table.loc["short", ["total_cost", "wind (MW)"]].astype(float)).all()
    figure = runs.plot()
    figure.draw_without_rendering()
    assert "infeasible" in [text.get_text() for text in figure.axes[0].texts]
    assert [bar.get_width() > 0 for bar in figure.axes[0].patches] == [True, False, True, True]
    assert "infeasible" in repr(runs)


@pytest.mark.long
def test_a_stopped_sweep_goes_on_and_solves_only_what_is_open_or_has_changed(tmp_path):
    def stop_in_the_third(row):
        return len(list(folder.glob("*.nc"))) == 2

    folder, given = tmp_path / "runs", variants() | {ODD: samples.four_years()}
    first = pypsa_benders.sweep(given, checkpoint=folder, callback=stop_in_the_third, gap=1e-6, **QUIET)
    assert first.table["condition"].tolist() == ["optimal", "infeasible", "terminated_by_limit", "not begun"]
    assert list(first) == ["cheap", "short", ODD]
    written = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    second = pypsa_benders.sweep(given, checkpoint=folder, gap=1e-6, **QUIET)
    assert_matches(second[ODD], cost_of(optimized(samples.four_years())), gap=1e-6)
    assert_matches(second["near"], optimum(110))
    assert {path.name for path, time in written.items() if path.stat().st_mtime_ns == time} == {"cheap.nc", "short.nc"}
    assert_matches(pypsa_benders.sweep({"cheap": variant(600)}, checkpoint=folder, **QUIET)["cheap"], optimum(600))


@pytest.mark.slow
def test_a_sweep_and_its_alternatives_run_on_a_cluster():
    dear = samples.four_years()
    dear.generators["capital_cost"] *= 2
    with cluster_of(2) as (_, client):
        runs = pypsa_benders.sweep({"base": samples.four_years(), "dear": dear}, client=client, **QUIET)
        near = pypsa_benders.alternatives(runs["dear"], objectives=["gas"], client=client, **QUIET)
    assert_matches(runs["dear"], cost_of(optimized(dear)))
    assert near.table["condition"].tolist() == ["optimal", "optimal"]
    assert all(result.solves["worker"].str.startswith("tcp").all() for result in (*runs.values(), *near.values()))


def test_bad_input_is_refused_before_anything_is_solved_or_written(tmp_path):
    variant(100).export_to_netcdf(path := tmp_path / "base.nc")
    content = path.read_bytes()
    for given, keywords, cause in [
        ([variant(100)], {}, "variants must be a dict"),
        ({}, {}, "No variants"),
        ({"a": path, "b": tmp_path / "absent.nc"}, {"checkpoint": tmp_path / "runs"}, "Variant 'b': .*absent.nc"),
        ({"a": path}, {"gapp": 1}, "Did you mean 'gap'"),
        ({"base": path}, {"checkpoint": tmp_path}, "would overwrite"),
        ({"base": variant(100)}, {"checkpoint": tmp_path}, "holds no result"),
        ({"a": path}, {"checkpoint": path}, "results to .* not a folder"),
    ]:
        with pytest.raises(InputError, match=cause):
            pypsa_benders.sweep(given, **keywords)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], content)

import numpy as np
import pandas as pd
import psutil
import pytest

from pypsa_benders.errors import InputError
from pypsa_benders.experiments.benchmark import contender
from pypsa_benders.experiments.benchmark.comparison import benchmark_markdown, run_benchmark, with_peer


@pytest.mark.slow
def test_the_benchmark_measures_confirms_and_stops(one_bus):
    before = set(psutil.Process().children(recursive=True))
    table = run_benchmark(one_bus, 2, ["simplex", "floor", "default"], workers=1)
    assert table.condition.to_dict() == {"default": "optimal", "floor": "measured", "simplex": "optimal"}
    assert table.peer.tolist() == [False, False, True]
    assert (table.seconds > 0).all()
    assert table.peak_gb[["default", "simplex"]].between(0.05, 4).all()
    assert table.loc["default", ["build", "master", "subproblems", "write"]].notna().all()
    assert "optimal, the peer" in benchmark_markdown(table)

    over = run_benchmark(one_bus, 2, ["ipx"], time_limit=1e-9)
    assert over.condition.tolist() == ["over"]
    assert "over 1e-09" in benchmark_markdown(over)
    assert set(psutil.Process().children(recursive=True)) <= before


def test_a_method_that_highs_lacks_is_not_replaced_by_simplex(one_bus, tmp_path):
    outcome = contender._optimize(one_bus(1), {"method": "absent", "keywords": {}}, tmp_path)
    assert outcome["condition"] == "unavailable"


def test_hipo_counts_only_if_the_log_shows_it(one_bus, tmp_path):
    pytest.importorskip("highspy_extras")
    job = {"method": "hipo", "keywords": {}}
    assert contender._optimize(one_bus(1), job, tmp_path)["condition"] == "optimal"
    (tmp_path / "highs.log").unlink()
    job["keywords"] = {"solver_options": {"solver": "simplex", "log_file": str(tmp_path / "highs.log")}}
    assert contender._optimize(one_bus(1), job, tmp_path)["condition"] == "unavailable"


def test_the_peer_is_the_fastest_with_the_right_cost():
    rows = {
        "default": ("optimal", 1, 100.1, 100.0),
        "simplex": ("optimal", 30, 100.05, np.nan),
        "ipx": ("optimal", 20, 100.05, np.nan),
        "hipo": ("optimal", 10, 99.0, np.nan),
    }
    columns = ["condition", "seconds", "total_cost", "lower_bound"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).assign(note="")
    judged = with_peer(table)
    assert judged.index[judged.peer].tolist() == ["ipx"]
    assert "outside our bounds" in judged.note["hipo"]
    assert not with_peer(table.drop("default")).peer.any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"methods": ["cplex"]}, "methods are"),
        ({"methods": ["floor"]}, 'need the method "default"'),
        ({"methods": ["ipx"], "time_factor": 3}, 'need the method "default"'),
        ({"time_limit": 0}, "above 0"),
    ],
)
def test_a_bad_benchmark_is_named(one_bus, options, cause):
    with pytest.raises(InputError, match=cause):
        run_benchmark(one_bus, 2, **options)

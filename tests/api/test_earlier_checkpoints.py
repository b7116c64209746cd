import shutil
from pathlib import Path

import numpy as np
import pytest
from audit import assert_matches, cost_of, optimized, solve
from small_networks import plain, stochastic

from pypsa_benders import InputError

# Three iterations on `network` with blocks=2, saved by the release in which a year of weight 0 had no running costs.
EARLIER = Path(__file__).parents[1] / "data" / "format-2-weight-0.checkpoint"


def network():
    n = stochastic(plain(), {"wet": 0.3, "10": 0.7, "2": 0.0})
    n.generators.loc[("wet", "wind"), "capital_cost"] = 470.0
    return n


@pytest.mark.long
def test_a_checkpoint_with_expected_costs_resumes_on_each_years_own(tmp_path):
    path = Path(shutil.copy(EARLIER, tmp_path))
    result = solve(n := network(), checkpoint=path)
    assert_matches(result, cost_of(optimized(network())))
    assert len(result.history) > 3
    assert result.history.seconds[:3].tolist() == np.load(EARLIER)["history_seconds"].tolist()
    burnt = 3 * (n.generators_t.p["2"] @ n.generators.marginal_cost["2"] + 0.1 * n.links_t.p0["2", "ab"]).sum()
    assert result.scenario_costs.loc["2", "operating_cost"] == pytest.approx(burnt)


@pytest.mark.slow
def test_it_resumes_only_its_own_network_and_again_after_it_is_saved_anew(tmp_path):
    path = Path(shutil.copy(EARLIER, tmp_path))
    other = network()
    other.generators.loc[("10", "gas"), "marginal_cost"] += 1e-6
    with pytest.raises(InputError, match="from another network"):
        solve(other, checkpoint=path)
    first = solve(network(), checkpoint=path)
    assert len(solve(network(), checkpoint=path).solves) == len(first.solves)

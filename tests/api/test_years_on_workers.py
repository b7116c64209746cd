"""All that surrounds a method, from building to writing, leaves a cluster's years where they are."""

import gc

import pypsa
import pytest
from audit import assert_sound, solve
from processes import cluster_of, wait_until
from small_networks import plain, stochastic

from pypsa_benders.api import conclusion
from pypsa_benders.execution.remote import Remote
from pypsa_benders.ipm.program import BlockPoint
from pypsa_benders.ipm.workers import BlocksOnWorkers
from pypsa_benders.methods.benders.method import Cuts
from pypsa_benders.proof.diagnosis import OPTIMAL

pytestmark = pytest.mark.long


@pytest.mark.parametrize("keeps_models", [False, True])
def test_a_plan_is_written_from_the_workers_and_only_small_models_are_fetched_for_later(monkeypatch, keeps_models):
    here = solve(stochastic(plain()), method="cuts", blocks=1)
    known = here.memory.proof
    fetched = []

    def offer_what_is_known(self):
        self.proof.offer_plan(known.plan.z, known.plan.primals)
        self.proof.offer_multipliers(here.memory.prices.multipliers, known.plan.z)
        return OPTIMAL

    monkeypatch.setattr(Cuts, "run", offer_what_is_known)
    monkeypatch.setattr(Cuts, "prices", lambda self: self.proof.certificate)
    monkeypatch.setattr(Remote, "get", lambda self, real=Remote.get: fetched.append(self) or real(self))
    if not keeps_models:
        monkeypatch.setattr("pypsa_benders.api.session._MOST_DOWNLOADED_COLUMNS", 0)
    with cluster_of(2) as (cluster, client):
        result = solve(stochastic(plain()), method="cuts", blocks=1, client=client)
        wait_until(lambda: not cluster.scheduler.tasks, 10)
    assert (result.condition, result.total_cost) == ("optimal", here.total_cost)
    assert_sound(result)
    assert result.network.generators_t.p.equals(here.network.generators_t.p)
    assert len(set(fetched)) == (3 if keeps_models else 0)
    if keeps_models:
        monkeypatch.undo()
        assert "the models" in solve(stochastic(plain()), method="cuts", blocks=1, start=result).message


def test_an_iterate_comes_a_year_at_a_time_and_no_copy_outlives_its_use(monkeypatch):
    points_in_a_reply, while_writing = [], []

    def count(kind):
        return sum(type(each) is kind for each in gc.get_objects())

    def solved_networks():
        return sum(
            type(each) is pypsa.Network and not each.generators_t.get("p", plain_table).empty
            for each in gc.get_objects()
        )

    def run(self, calls, real=BlocksOnWorkers._run):
        replies = real(self, calls)
        lists = [reply for reply in replies if isinstance(reply, list)]
        points_in_a_reply.extend(sum(isinstance(each, BlockPoint) for each in reply) for reply in lists)
        return replies

    def write(*arguments, real=conclusion.write_results):
        before = solved_networks()
        real(*arguments)
        while_writing.append((count(BlockPoint), solved_networks() - before))

    plain_table = plain().generators_t.p
    monkeypatch.setattr(BlocksOnWorkers, "_run", run)
    monkeypatch.setattr(conclusion, "write_results", write)
    monkeypatch.setattr("pypsa_benders.network.write.tables._SHARED_SIZE", 1)
    with cluster_of(2) as (_, client):
        gc.collect()
        points = count(BlockPoint)
        gc.disable()
        try:
            result = solve(stochastic(plain()), method="barrier", client=client)
        finally:
            gc.enable()
    assert_sound(result)
    assert max(points_in_a_reply) == 1
    assert while_writing == [(points, 1)]

"""The driver runs methods in turn, and every hand-over says why."""

import logging
import time
from dataclasses import dataclass, field

import numpy as np
import pytest
import toy

from pypsa_benders.api import choices
from pypsa_benders.api.optimisation import optimise
from pypsa_benders.api.options import Options
from pypsa_benders.errors import AccuracyError, UnsupportedError
from pypsa_benders.execution.inline import Inline
from pypsa_benders.methods.driver import Driver
from pypsa_benders.methods.extensive import ExtensiveForm
from pypsa_benders.proof.ledger import Proof
from pypsa_benders.running.method import HandOver, Resources
from pypsa_benders.warmstart.start import Start


@dataclass
class Quitter:
    name: str
    answer: object
    state: dict = field(default_factory=dict)
    start: object = None

    def __call__(self, resources):
        self.start = resources.start
        return self

    def run(self):
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer

    def saved(self):
        return self.state

    def kept(self):
        return self.state


def driver_of(*methods, most_columns=10_000, insisted=False):
    proof = Proof(toy.problem(), 1e-6)
    resources = Resources(toy.HIGHS, Inline(time.time(), bool))
    return Driver(proof, resources, methods, ExtensiveForm(proof, resources, most_columns), insisted=insisted)


def test_each_method_gets_the_last_ones_start_and_each_reason_is_logged(caplog):
    start = Start(np.ones(3))
    first = Quitter("first", HandOver("It stalled.", start), {"first.z": np.ones(1)})
    second = Quitter("second", UnsupportedError("It is too wide."))
    driver = driver_of(first, second, insisted=True)
    with caplog.at_level(logging.INFO, "pypsa_benders"):
        assert driver.run().condition == "optimal"
    assert driver.proof.upper == pytest.approx(toy.optimum(), rel=1e-6)
    assert second.start is start
    assert driver.name == "first+second"
    assert driver.reasons == ["The first gave up: It stalled.", "The second gave up: It is too wide."]
    assert set(driver.reasons) <= set(caplog.messages)
    assert list(driver.saved()) == list(driver.kept()) == ["first.z"]


def test_a_refusal_by_the_method_that_the_user_named_is_an_error():
    with pytest.raises(UnsupportedError, match="too wide"):
        driver_of(Quitter("first", UnsupportedError("It is too wide.")), insisted=True).run()


def test_if_all_give_up_the_run_is_suboptimal_or_fails_with_the_failed_solve():
    driver = driver_of(Quitter("first", HandOver("It stalled.")), most_columns=10)
    assert driver.run().condition == "suboptimal"
    assert driver.reasons[1] == "The extensive form gave up: It takes up to 10 operating variables, and there are 480."
    with pytest.raises(AccuracyError, match="out of digits"):
        driver_of(Quitter("first", AccuracyError("out of digits")), most_columns=10).run()


@pytest.mark.long
def test_under_auto_the_barriers_refusal_for_memory_is_in_the_message(monkeypatch):
    monkeypatch.setattr(choices, "suits_barrier", lambda *sizes, modular: True)
    outcome = optimise(toy.problem(), Options(), toy.HIGHS, Inline(time.time(), bool, budget=100))
    toy.assert_proven(outcome, toy.optimum())
    assert outcome.method == "barrier+cuts"
    assert "The barrier gave up:" in outcome.ending.message
    assert "worker_memory" in outcome.ending.message

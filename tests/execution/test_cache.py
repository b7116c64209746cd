from dataclasses import dataclass

from pypsa_benders.execution.cache import WorkerCache


@dataclass
class Counter:
    nbytes: int
    runs: int = 0


@dataclass(frozen=True)
class Count:
    key: int

    def run(self, state, context):
        state.runs += 1
        return state.runs


def test_a_full_cache_drops_the_state_used_last():
    cache, tasks = WorkerCache(3.5, bool), [Count(key) for key in range(5)]
    assert len(cache.run(tasks, lambda key: Counter(1))) == 5
    assert cache.warm == [0, 1, 4]
    assert [(done.task.key, done.value) for done in cache.run(tasks, {}.get)] == [(0, 2), (1, 2), (4, 2)]


def test_a_state_without_a_size_is_never_dropped():
    cache = WorkerCache(4, bool)
    cache.run([Count(key) for key in range(5)], lambda key: Counter(key % 2 * 2))
    cache.shrink()
    assert cache.warm == [0, 1, 2, 4]


def test_the_default_budget_follows_the_containers_limit(monkeypatch):
    monkeypatch.setattr("pypsa_benders.execution.cache.usable_memory", lambda: 1e9)
    cache = WorkerCache(None, bool)
    cache.run([Count(key) for key in range(9)], lambda key: Counter(10**8))
    assert cache.held == 4e8

"""Operate the years that a checkpoint lacks, on the workers, until all are done or the run must stop."""

from __future__ import annotations

import hashlib
import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from pypsa_benders.api.evaluation.batch import batches
from pypsa_benders.api.evaluation.operated_year import OperatedYear
from pypsa_benders.api.evaluation.operator import Operator
from pypsa_benders.api.evaluation.year_store import YearStore
from pypsa_benders.errors import InterruptError
from pypsa_benders.execution.base import Executor
from pypsa_benders.network.fingerprint import fingerprint
from pypsa_benders.network.plan.storage_values import Horizon
from pypsa_benders.network.scenarios import Scenarios
from pypsa_benders.network.write.year_files import YearFiles
from pypsa_benders.report.text import count
from pypsa_benders.running.progress import Progress


@dataclass
class Evaluation:
    """Collects the operated ``years``. Their networks go to the ``kept`` files, and are not held."""

    scenarios: Scenarios
    operator: Operator
    horizon: Horizon | None
    kept: YearFiles | None
    progress: Progress
    years: dict[str, OperatedYear] = field(default_factory=dict)

    def run(self, executor: Executor, checkpoint: str | os.PathLike[str] | None) -> None:
        with suppress(InterruptError):
            store = None if checkpoint is None else self._resumed(executor, checkpoint)
            names, began = [name for name in self.scenarios.names if name not in self.years], time.time()
            self.progress.phase(f"Operating {count(len(names), 'year')}")
            workers = max(1, len(executor.workers()))
            waiting = batches(self.scenarios, names, self.operator.options, self.horizon, workers)
            for found in executor.map(self.operator, waiting):
                for name, year in found.items():
                    if self.kept is not None and year.network is not None:
                        self.kept.write(name, year.network)
                    self.years[name] = replace(year, network=None)
                    if store is not None:
                        store.write(name, year)
                done = f"{len(self.years)} of {count(len(self.scenarios.names), 'year')}"
                self.progress.status(f"Operated {done}  time {time.time() - began:.1f} s")

    def _resumed(self, executor: Executor, checkpoint: str | os.PathLike[str]) -> YearStore:
        store = YearStore(checkpoint, self._digests(executor))
        self.years = {name: year for name, year in store.read().items() if not self._lacks_file(name)}
        if self.years:
            self.progress.note(f"The checkpoint holds {count(len(self.years), 'operated year')}.")
        return store

    def _lacks_file(self, name: str) -> bool:
        return self.kept is not None and not self.kept.paths[name].exists()

    def _digests(self, executor: Executor) -> dict[str, str]:
        """Return for each year a digest of its input, of the plan, and of the keywords."""
        scenarios, operator, options = self.scenarios, self.operator, self.operator.options
        inputs = fingerprint(scenarios, options)
        common = [
            operator.capacities,
            operator.values_of_lost_load,
            operator.prices,
            operator.duals,
            operator.dispatcher.duals,
            operator.dispatcher.gap,
            sorted(operator.shedding or ()),
            None if options.snapshots is None else options.snapshots.tolist(),
            None if self.horizon is None else self.horizon.digest,
        ]
        own = {name: [inputs.years[name], *_own_costs(inputs.capital_costs, name)] for name in scenarios.names}
        if options.each_year or options.extra_functionality or options.piecewise_options:
            self.progress.phase("Building the models, to compare them with the checkpoint")
            alone = (next(batches(scenarios, [name], options, None, 1)) for name in scenarios.names)
            for name, digest in zip(scenarios.names, executor.map(operator.model_digest, alone), strict=True):
                own[name].append(digest)
        texts = {name: json.dumps([common, parts], default=_as_list) for name, parts in own.items()}
        return {name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()}


def _own_costs(capital_costs: dict[str, pd.Series], name: str) -> list[Any]:
    return [
        costs[costs.index.get_level_values(0).astype(str) == name] if costs.index.nlevels > 1 else costs
        for costs in capital_costs.values()
    ]


def _as_list(value: Any) -> Any:
    return list(value.items()) if isinstance(value, pd.Series) else str(value)

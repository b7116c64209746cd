"""The types of what the public functions take."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias, TypedDict

from pypsa_benders.arrays import Floats
from pypsa_benders.methods.benders.asynchronous import Dynamic
from pypsa_benders.methods.benders.regularization import Regularization
from pypsa_benders.network.scenarios import Network
from pypsa_benders.priority.adaptive import Adaptive
from pypsa_benders.priority.protocol import Policy
from pypsa_benders.priority.surrogates.base import BuiltIn
from pypsa_benders.running.journal import Iteration


class Estimator(Protocol):
    """A regressor in the manner of scikit-learn."""

    def fit(self, capacities: Floats, costs: Floats, /) -> Any: ...

    def predict(self, capacities: Floats, /) -> Any: ...


FilePath: TypeAlias = str | os.PathLike[str]
WeatherYears: TypeAlias = Network | FilePath | Iterable[Network | FilePath] | Mapping[Any, Any]
YearWeights: TypeAlias = Sequence[float] | Mapping[Any, float]
SurrogateChoice: TypeAlias = str | Adaptive | Policy | BuiltIn | Estimator | None
RegularizationChoice: TypeAlias = str | Regularization | None
ScheduleChoice: TypeAlias = str | Dynamic
Callback: TypeAlias = Callable[[Iteration], Any]
ModelFunction: TypeAlias = Callable[[Network, Any], Any]
BranchGroups: TypeAlias = Mapping[int, Mapping[str, Collection[Any]]]


class PyPSAKeywords(TypedDict, total=False):
    """The keywords of ``n.optimize()`` that are passed on to PyPSA or linopy, with the meaning that they have there."""

    multi_investment_periods: bool
    transmission_losses: bool | int | dict[str, Any]
    linearized_unit_commitment: bool
    extra_functionality: ModelFunction | None
    assign_all_duals: bool
    include_objective_constant: bool | None
    committable_big_m: float | None
    meshed_thresholds: Sequence[int] | None
    piecewise_options: Sequence[Any] | None
    cycle_basis_method: str
    model_kwargs: dict[str, Any] | None
    log_to_console: bool | None
    compute_infeasibilities: bool
    log_fn: FilePath | None
    io_api: str | None
    keep_files: bool
    explicit_coordinate_names: bool
    env: Any

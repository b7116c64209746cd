"""The keywords that ``solve`` shares with ``n.optimize()``."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
from pandas.api.types import is_list_like

from pypsa_benders.errors import InputError
from pypsa_benders.network.branches import Branches
from pypsa_benders.network.reliability import Reliability
from pypsa_benders.validation import suggestion


def _is_flag(value: Any) -> bool:
    return isinstance(value, Integral | np.bool_) and value in (0, 1)


def _is_losses(value: Any) -> bool:
    return isinstance(value, Mapping) or _is_flag(value) or (isinstance(value, Integral) and int(value) > 0)


def _is_names(value: Any) -> bool:
    return isinstance(value, str) or (is_list_like(value) and all(isinstance(name, str) for name in value))


_FLAG = (_is_flag, "True or False")
_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "snapshots": (is_list_like, "a list or index of snapshots"),
    "multi_investment_periods": _FLAG,
    "transmission_losses": (_is_losses, "True, False, a number of segments or a dict of settings"),
    "linearized_unit_commitment": _FLAG,
    "extra_functionality": (callable, "a function of the network and its snapshots"),
    "each_year": (callable, "a function of one year's network and its snapshots"),
    "expected": (_is_names, "a list of the names of constraints"),
    "reliability": (lambda value: isinstance(value, Mapping), "a dict such as {'hours': 3, 'by': 'country'}"),
    "carry_over": (lambda value: _is_flag(value) or _is_names(value), "True, False or a list of carriers"),
    "branches": (lambda value: isinstance(value, Mapping), "a dict with groups of scenarios by investment period"),
    "assign_all_duals": _FLAG,
    "include_objective_constant": _FLAG,
    "committable_big_m": (lambda value: isinstance(value, Real) and 0 < float(value) < math.inf, "above 0"),
    "meshed_thresholds": (
        lambda value: is_list_like(value) and all(isinstance(item, Real) for item in value),
        "a list of numbers",
    ),
    "piecewise_options": (lambda value: isinstance(value, list | tuple), "a list"),
    "cycle_basis_method": (lambda value: isinstance(value, str), "the name of a method"),
    "model_kwargs": (lambda value: isinstance(value, Mapping), "a dict"),
    "log_to_console": _FLAG,
    "compute_infeasibilities": _FLAG,
    "log_fn": (lambda value: isinstance(value, str | os.PathLike), "a path"),
    # How linopy hands a model to a solver. Our solvers get arrays, so these have nothing to act on.
    "io_api": (lambda value: value in ("lp", "lp-polars", "mps", "direct"), "'lp', 'lp-polars', 'mps' or 'direct'"),
    "keep_files": (lambda value: _is_flag(value) and not value, "False, since no model is written to a file"),
    "explicit_coordinate_names": _FLAG,
    "env": (lambda value: True, ""),
}
KEYWORDS = tuple(_RULES)
_FOR_CREATE_MODEL = (
    *("multi_investment_periods", "transmission_losses", "linearized_unit_commitment", "include_objective_constant"),
    *("committable_big_m", "meshed_thresholds", "piecewise_options", "cycle_basis_method"),
)
ABOUT_THE_MODEL = "snapshots", "model_kwargs", "carry_over", *_FOR_CREATE_MODEL
ACROSS_YEARS = "expected", "reliability", "carry_over", "branches"
FUNCTIONS = "each_year", "extra_functionality"
# What a result file keeps of the call.
_RECORDED = (
    *("multi_investment_periods", "transmission_losses", "linearized_unit_commitment", "committable_big_m"),
    *("cycle_basis_method", *ACROSS_YEARS),
)


@dataclass(frozen=True)
class ModelOptions:
    """What ``n.optimize()`` takes besides the solver and its options, under the same names.

    Ours are ``each_year`` and those that reach `ACROSS_YEARS`. Only `evaluate` allows ``integer_operation``.
    """

    snapshots: Any = None
    multi_investment_periods: bool = False
    transmission_losses: bool | int | dict[str, Any] = False
    linearized_unit_commitment: bool = False
    extra_functionality: Callable[..., Any] | None = None
    assign_all_duals: bool = False
    include_objective_constant: bool = True
    committable_big_m: float | None = None
    meshed_thresholds: list[int] | None = None
    piecewise_options: list[Any] | None = None
    cycle_basis_method: str | None = None
    model_kwargs: dict[str, Any] = field(default_factory=dict)
    log_to_console: bool | None = None
    compute_infeasibilities: bool = False
    log_fn: str | os.PathLike[str] | None = None
    env: Any = None
    each_year: Callable[..., Any] | None = None
    expected: tuple[str, ...] = ()
    reliability: Reliability | None = None
    carry_over: bool | tuple[str, ...] = False
    branches: Branches = field(default_factory=Branches)
    integer_operation: bool = False

    @classmethod
    def from_keywords(cls, **keywords: Any) -> ModelOptions:
        """Check the keywords, and fill those that are absent or None from ``pypsa.options``."""
        for name in keywords:
            if name not in _RULES:
                hint = suggestion(name, KEYWORDS)
                raise InputError(f"Unknown keyword {name!r}. {hint or 'Solver settings go in solver_options.'}")
        defaults = pypsa.options.params.optimize
        given = {
            name: getattr(defaults, name)
            for name in ("model_kwargs", "log_to_console", "include_objective_constant")
            if getattr(defaults, name) is not None
        }
        given |= {name: value for name, value in keywords.items() if value is not None}
        for name, value in given.items():
            if isinstance(value, Iterator) and name in ACROSS_YEARS:
                given[name] = value = list(value)
            accepts, expected = _RULES[name]
            if not accepts(value):
                raise InputError(f"{name} must be {expected}, not {value!r}.")
            if isinstance(value, np.generic):
                given[name] = value.item()
        if "snapshots" in given and not isinstance(given["snapshots"], pd.Index):
            given["snapshots"] = pd.Index(list(given["snapshots"]))
        for name in ("expected", "carry_over"):
            if _is_names(given.get(name)):
                given[name] = (given[name],) if isinstance(given[name], str) else tuple(map(str, given[name]))
        if "reliability" in given:
            given["reliability"] = Reliability.of(given["reliability"])
        given["branches"] = Branches.of(given.get("branches", {}))
        given["model_kwargs"] = dict(given.get("model_kwargs", {}))
        known = tuple(inspect.signature(linopy.Model).parameters)
        for name in given["model_kwargs"]:
            if name not in known:
                raise InputError(f"Unknown entry {name!r} in model_kwargs. {suggestion(name, known)}".strip())
        return cls(**{name: value for name, value in given.items() if name in cls.__dataclass_fields__})

    def as_record(self) -> dict[str, Any]:
        """Return the keywords that shape the model and are set, for JSON. A function stands as its name."""
        record = {name: value for name in _RECORDED if (value := getattr(self, name))}
        record |= {name: list(value) for name, value in record.items() if isinstance(value, tuple)}
        if self.reliability is not None:
            record["reliability"] = self.reliability.as_dict()
        functions = {name: getattr(self, name) for name in FUNCTIONS if getattr(self, name) is not None}
        return record | {name: getattr(each, "__name__", type(each).__name__) for name, each in functions.items()}

    def for_create_model(self) -> dict[str, Any]:
        """The keywords of PyPSA's ``create_model``, other than the snapshots."""
        given = {name: value for name, value in vars(self).items() if name in _FOR_CREATE_MODEL and value is not None}
        return given | self.model_kwargs


def solver_defaults() -> tuple[str, dict[str, Any]]:
    """The solver's name and options as set in ``pypsa.options``."""
    defaults = pypsa.options.params.optimize
    return defaults.solver_name, dict(defaults.solver_options)

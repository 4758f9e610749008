"""What an `MFAlgorithm` refuses, and warns of, beyond the options that it shares with Optuna."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.individual import Individual

from mfopt._engine import Settings, Warner, is_positive
from pymoo_mf._evaluator import FidelityEvaluator
from pymoo_mf._logbook import Logbook
from pymoo_mf._problem import MultiFidelityProblem, enable_kwargs
from pymoo_mf._records import Records

_ERRORS_FOR_A_BUG = 10  # exceptions in a row, with no other outcome before them


def check_pymoo_options(kwargs: Mapping[str, Any]) -> None:
    """pymoo would swallow a misspelt option."""
    for name in kwargs:
        if name not in inspect.signature(Algorithm).parameters:
            raise TypeError(f"MFAlgorithm has no option {name!r}; see help(MFAlgorithm).")


def check_options(batch_size: int, repair: Any, equality_tolerance: float) -> None:
    if not isinstance(batch_size, Integral) or batch_size < 1:
        raise ValueError(f"batch_size must be a whole number, 1 or more; got {batch_size!r}.")
    if not is_positive(equality_tolerance):
        raise ValueError(f"equality_tolerance must be a positive number; got {equality_tolerance!r}.")
    if repair is not None and (isinstance(repair, type) or not hasattr(repair, "do")):
        raise TypeError(f"repair must be an instance of a pymoo Repair; got {repair!r}.")


def check_problem(records: Records, settings: Settings, evaluator: Any) -> None:
    problem, levels = records.problem, settings.levels
    settings.with_levels(levels).check_objectives(problem.n_obj)
    if not levels.named and (settings.target is not None or isinstance(settings.noisy, Mapping)):
        raise ValueError("target= or noisy= names a level, but there are none; give fidelities= as well.")
    if levels.named and hasattr(problem, "check_levels"):
        problem.check_levels(levels.labels)
    if settings.robustness:
        settings.robustness.perturbed(records.space.space)
        settings.robustness.check_limits(list(map(str, range(problem.n_ieq_constr))))
    if records.required:
        enable_kwargs(problem, required=True)
        if not isinstance(evaluator, FidelityEvaluator):
            raise TypeError("A custom evaluator would not pass on each individual's fidelity; leave it out.")
    if "uncertain" in records.required and isinstance(problem, MultiFidelityProblem):
        for level in problem.problems.values():
            enable_kwargs(level, required=True)


def check_progress(told: Sequence[Individual], logbook: Logbook, warn: Warner) -> None:
    """Warn of the first exception. Raise if there have been only exceptions, which looks like a bug."""
    errors = [error for individual in told if (error := individual.get("error"))]
    if errors:
        warn("error", f"an evaluation raised, and counts as failed, as will later ones:\n{errors[0]}")
        finished = logbook.finished()
        if len(finished) >= _ERRORS_FOR_A_BUG and all(individual.get("error") for individual in finished):
            raise RuntimeError(f"All {len(finished)} evaluations so far have raised. The last:\n{errors[-1]}")
    if not told and logbook.asked:
        warn(
            "waiting",
            f"tell() got nothing new, and {len(logbook.asked)} individual(s) still hold part of the budget. "
            "If their evaluation was interrupted, evaluate and tell algorithm.pending, or give lost_after=.",
        )

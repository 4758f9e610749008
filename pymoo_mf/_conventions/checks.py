"""What an `MFAlgorithm` refuses, or warns of, in its problem and in the options that only pymoo has."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.meta import Meta

from mfopt._engine import Number, Options, Settings, Warner, brief, check_size
from pymoo_mf._conventions.evaluator import FidelityEvaluator
from pymoo_mf._records.individuals import Records, Rules
from pymoo_mf._space.problem import MultiFidelityProblem, enable_kwargs

# pymoo's own problems and sampling whose designs are permutations.
_OF_PERMUTATIONS = {"TravelingSalesman", "FlowshopScheduling", "PermutationRandomSampling"}


def check_hooks() -> None:
    """`MFAlgorithm` and its evaluator build on these, and would go wrong quietly if one were renamed."""
    hooks = ("_setup", "_infill", "_initialize", "_post_advance", "_set_optimum")
    missing = [name for name in hooks if not hasattr(Algorithm, name)]
    missing += [] if hasattr(FidelityEvaluator.__base__, "_eval") else ["_eval"]
    if missing:
        raise RuntimeError(
            f"This pymoo lacks {missing}, which mfopt builds on. Upgrade mfopt, or use pymoo 0.6."
        )


def check_unwrapped(algorithm: Any) -> None:
    """pymoo's wrappers share an algorithm's attributes with a copy, and rank a population that it lacks."""
    if isinstance(algorithm, Meta):
        raise TypeError(
            f"{type(algorithm).__name__} cannot wrap an MFAlgorithm, which has no population to rank. Give "
            "minimize the MFAlgorithm itself; it models the constraints, and so learns from infeasible "
            "designs."
        )


def check_pymoo_options(kwargs: Mapping[str, Any], own: Collection[str]) -> None:
    """pymoo would swallow a misspelt option."""
    for name in kwargs:
        if name not in inspect.signature(Algorithm).parameters:
            raise TypeError(f"MFAlgorithm has no option {name!r}; {_instead(name, own)}")


def check_keywords(kwargs: Mapping[str, Any], own: Collection[str], warn: Warner) -> None:
    """Those of `minimize`. A callback may read any of them from the algorithm, so none is refused."""
    for name in kwargs.keys() - {*own, *inspect.signature(Algorithm).parameters, "progress"}:
        warn(
            f"keyword {name}", f"minimize was given {name}=, which MFAlgorithm ignores; {_instead(name, own)}"
        )


def check_attributes(attributes: Mapping[str, Any], warn: Warner) -> None:
    for name in Options.among(attributes).keys() - {"seed"}:
        warn(
            f"attribute {name}",
            f"assigning algorithm.{name} has no effect; call algorithm.setup(problem, {name}=...).",
        )


def _instead(name: str, own: Collection[str]) -> str:
    if name in ("pop_size", "n_offsprings"):
        return "batch_size is the number of designs in a generation."
    close = difflib.get_close_matches(name, [*own, *inspect.signature(Algorithm).parameters], n=1)
    return f"did you mean {close[0]}?" if close else "see help(MFAlgorithm)."


def check_options(batch_size: int, rules: Rules) -> None:
    repair, allowed, equality_tolerance, _ = rules
    if not isinstance(batch_size, Integral) or batch_size < 1:
        raise ValueError(f"batch_size must be a whole number, 1 or more; got {brief(batch_size)}.")
    check_size("batch_size", batch_size)
    if not isinstance(equality_tolerance, Real) or not 0 < float(equality_tolerance) < np.inf:
        raise ValueError(f"equality_tolerance must be a positive number; got {brief(equality_tolerance)}.")
    if repair is not None and (isinstance(repair, type) or not hasattr(repair, "do")):
        raise TypeError(f"repair must be an instance of a pymoo Repair; got {brief(repair)}.")
    if allowed is not None and not callable(allowed):
        raise TypeError(
            f"allowed must be a function that takes x and returns True or False; got {brief(allowed)}."
        )


def check_permutations(records: Records, sampling: Any, warn: Warner) -> None:
    """Each variable is chosen by itself, so a design would repeat some items and leave others out."""
    space = records.space.space
    count = len(space.variables)
    lineage = (*type(records.problem).__mro__, *type(sampling).__mro__)
    known = any(
        kind.__module__.startswith("pymoo.") and kind.__name__ in _OF_PERMUTATIONS for kind in lineage
    )
    ranges = {(v.low, v.high) if isinstance(v, Number) and v.integer else None for v in space.variables}
    likely = count > 3 and ranges in ({(0, count - 1)}, {(0, count)}, {(1, count)})
    if not known and not likely:
        return
    designs = space.decode(np.random.default_rng(0).random((8, space.dim)))
    if all(len(set(design.values())) == count for design in designs):
        return  # `repair` or `allowed` sees to it.
    remedy = "Optimise one real number for each item, and order the items by np.argsort(x) in _evaluate."
    if known:
        raise ValueError(f"This is a permutation problem, which MFAlgorithm does not support. {remedy}")
    warn(
        "permutation",
        f"the bounds look like those of a permutation, but MFAlgorithm's designs may repeat a value. If they "
        f"must not: {remedy}",
    )


def check_problem(records: Records, settings: Settings, evaluator: Any) -> None:
    problem, levels = records.problem, settings.levels
    settings.with_levels(levels).check_objectives(problem.n_obj)
    if not levels.named and (settings.target is not None or isinstance(settings.noisy, Mapping)):
        raise ValueError("target= or noisy= names a level, but there are none; give fidelities= as well.")
    if levels.named and hasattr(problem, "check_levels"):
        problem.check_levels([levels.labels[level] for level in levels.runnable])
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

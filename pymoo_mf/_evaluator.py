"""Evaluating individuals that each have their own level, so that a crash costs only the one."""

from __future__ import annotations

import copy
import time
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import LoopedElementwiseEvaluation

from pymoo_mf._problem import MultiFidelityProblem, enable_kwargs
from pymoo_mf._records import unread

_FORWARDED = ("fidelity", "uncertain", "previous")  # from an individual to the problem's keyword arguments

Call = tuple[list[Any], dict[str, Any]]  # designs, and the keyword arguments that they share
Outs = list[dict[str, Any]]  # for each design of a call


class FidelityEvaluator(Evaluator):
    """Sets `seconds` on each individual and, where the problem raised, `error` and NaN outputs.

    A vectorised problem gets a level's designs in one call. An exception fails them all, so from then on
    it gets them one at a time.
    """

    _has_raised = False

    def eval(self, problem: Any, pop: Any, *args: Any, **kwargs: Any) -> Any:
        for individual in np.ravel(pop):
            if unread(individual):  # What a plain evaluator has put there is of an unknown level.
                individual.evaluated.clear()
        return super().eval(problem, pop, *args, **kwargs)

    def _eval(self, problem: Any, pop: Any, evaluate_values_of: list[str], **kwargs: Any) -> None:
        runner = _runner_of(problem)
        groups = self._grouped(problem, pop) if runner is None else [[individual] for individual in pop]
        calls = [([copy.copy(one.X) for one in group], _forwarded(group[0])) for group in groups]
        if any(forwarded for _, forwarded in calls):
            enable_kwargs(problem, required=False)
        job = _Job(problem, evaluate_values_of, kwargs if runner is None else {})
        with _without_runners(problem):
            # Lazily, so that an interrupt keeps the results so far.
            results = map(job, calls) if runner is None else _in_parallel(runner, job, calls)
            for group, outs in zip(groups, results, strict=True):
                for individual, out in zip(group, outs, strict=True):
                    individual.set_by_dict(**out)
                    individual.evaluated.update(out)
                    self._has_raised |= "error" in out

    def _grouped(self, problem: Any, pop: Any) -> list[list[Any]]:
        groups: list[list[Any]] = []
        for individual in pop:
            forwarded = _forwarded(individual)
            own = _levels_of(problem).get(forwarded.get("fidelity"), problem)
            alike = [group for group in groups if _forwarded(group[0]) == forwarded]
            if alike and not own.elementwise and not self._has_raised:
                alike[0].append(individual)
            else:
                groups.append([individual])
        return groups


@dataclass
class _Job:
    """One call of the problem, here or on a worker."""

    problem: Any
    wanted: list[str]
    kwargs: dict[str, Any]

    def __call__(self, call: Call) -> Outs:
        designs, forwarded = call
        count, start = len(designs), time.perf_counter()
        for problem in (self.problem, *_levels_of(self.problem).values()):
            if problem.elementwise_runner is None:  # It was excluded from serialization.
                problem.elementwise_runner = LoopedElementwiseEvaluation()
        try:
            found = self.problem.evaluate(
                np.array(designs),
                return_values_of=self.wanted,
                return_as_dictionary=True,
                **self.kwargs,
                **forwarded,
            )
            outs = [{key: _row(value, k, count) for key, value in found.items()} for k in range(count)]
        except Exception:  # A simulator can raise anything; the algorithm reports it.
            outs = self.failure(traceback.format_exc()) * count
        seconds = (time.perf_counter() - start) / count
        return [{"seconds": seconds} | out for out in outs]

    def failure(self, error: str) -> Outs:
        sizes = {"F": self.problem.n_obj, "G": self.problem.n_ieq_constr, "H": self.problem.n_eq_constr}
        return [{key: np.full(size, np.nan) for key, size in sizes.items()} | {"error": error}]


def _in_parallel(runner: Any, job: _Job, calls: list[Call]) -> Iterable[Outs]:
    """A dead worker makes a runner raise for the whole batch, so Dask's results are collected singly."""
    client: Any = getattr(runner, "client", None)
    if hasattr(client, "submit"):
        futures = [client.submit(job, call, pure=False) for call in calls]
        return (job.failure(repr(error)) if (error := f.exception()) else f.result() for f in futures)
    try:
        return runner(job, calls)
    except Exception:
        return [job.failure(traceback.format_exc()) for _ in calls]


def _runner_of(problem: Any) -> Any:
    """The problem's parallel runner, if it has one."""
    runner = problem.elementwise_runner
    if isinstance(runner, LoopedElementwiseEvaluation) or not (problem.elementwise or _levels_of(problem)):
        return None
    if runner is None or (type(runner).__module__.startswith("pymoo.") and not vars(runner)):
        raise ValueError(
            "The problem's runner lost its pool when the algorithm was pickled or copied. Set "
            "algorithm.problem.elementwise_runner again, and pass copy_algorithm=False to minimize."
        )
    return runner


@contextmanager
def _without_runners(problem: Any) -> Iterator[None]:
    """A job must not hand its design to its own pool. A copy of the problem would miss its counters."""
    runners = [(each, each.elementwise_runner) for each in (problem, *_levels_of(problem).values())]
    try:
        for each, _ in runners:
            each.elementwise_runner = LoopedElementwiseEvaluation()
        yield
    finally:
        for each, runner in runners:
            each.elementwise_runner = runner


def _levels_of(problem: Any) -> dict[Any, Any]:
    return problem.problems if isinstance(problem, MultiFidelityProblem) else {}


def _forwarded(individual: Any) -> dict[str, Any]:
    return {key: individual.get(key) for key in _FORWARDED if individual.has(key)}


def _row(output: Any, index: int, count: int) -> Any:
    """A vectorised problem may give one value, such as a cost, for all rows."""
    return output[index] if output.ndim and len(output) == count else output

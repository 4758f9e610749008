"""Evaluating individuals that each have their own level, so that a crash costs only the one."""

from __future__ import annotations

import copy
import pickle
import time
import traceback
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import LoopedElementwiseEvaluation

from pymoo_mf._conventions.runners import parts_of, runner_of, shows_unset, simulator_of, without_runners
from pymoo_mf._records.notes import note, noted, notes, unread
from pymoo_mf._space.problem import enable_kwargs
from pymoo_mf._space.variables import output_sizes

_FORWARDED = ("fidelity", "uncertain", "previous")  # These go from an individual to the problem's keywords.
_ARRAYS = frozenset(("X", "F", "G", "H", "CV", "dF", "dG", "dH", "ddF", "ddG", "ddH"))  # pymoo's own outputs


class Call(NamedTuple):
    """Designs, and the keyword arguments that they share."""

    designs: list[Any]
    keywords: dict[str, Any]


class Reply(NamedTuple):
    """`out` for each design of a call, the seconds that each took, and the traceback if it raised."""

    outs: list[dict[str, Any]]
    seconds: float | None
    error: str | None = None


class FidelityEvaluator(Evaluator):
    """Notes `seconds` on each individual and, where the problem raised, `error` and NaN outputs.

    A vectorised problem gets a level's designs in one call. An exception fails them all, so from then on
    it gets them one at a time. Checkpoints of format 1 name this class and its module.
    """

    _has_raised = False

    def eval(self, problem: Any, pop: Any, *args: Any, **kwargs: Any) -> Any:
        for individual in np.ravel(pop):
            if unread(individual):  # What a plain evaluator has put there is of an unknown level.
                asked = _forwarded(individual)
                individual.evaluated.clear()
                note(individual, **asked)
        return super().eval(problem, pop, *args, **kwargs)

    def _eval(self, problem: Any, pop: Any, evaluate_values_of: list[str], **kwargs: Any) -> None:
        runner = runner_of(problem)
        groups = self._grouped(problem, pop) if runner is None else [[individual] for individual in pop]
        calls = [Call([copy.copy(one.X) for one in group], _forwarded(group[0])) for group in groups]
        if any(call.keywords for call in calls):
            enable_kwargs(problem, required=False)
        job = _Job(problem, evaluate_values_of, kwargs)
        replies = _here(job, calls) if runner is None else _in_parallel(runner, job, calls)
        # The replies come lazily, so that an interrupt keeps the results so far.
        for group, call, reply in zip(groups, calls, replies, strict=True):
            self._has_raised |= reply.error is not None
            for individual, out in zip(group, reply.outs, strict=True):
                is_unset = "G" not in out and problem.n_ieq_constr > 0
                _record(individual, out | {"G": np.full(problem.n_ieq_constr, np.inf)} if is_unset else out)
                if is_unset:
                    note(individual, unset=True)
                note(individual, **call.keywords, seconds=reply.seconds)
                if reply.error or "error" in notes(individual):
                    note(individual, error=reply.error)

    def _grouped(self, problem: Any, pop: Any) -> list[list[Any]]:
        groups: list[list[Any]] = []
        for individual in pop:
            forwarded = _forwarded(individual)
            own = simulator_of(problem, forwarded.get("fidelity"))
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

    def __getstate__(self) -> dict[str, Any]:
        """A worker in another process gets the algorithm, as under pymoo's own, if that can be pickled."""
        try:
            return vars(self) | {"kwargs": pickle.dumps(self.kwargs)}
        except Exception:  # It may hold a lambda, which is no reason to lose an evaluation.
            return vars(self) | {"kwargs": pickle.dumps({})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, kwargs=pickle.loads(state["kwargs"]))

    def __call__(self, call: Call) -> Reply:
        count, start = len(call.designs), time.perf_counter()
        for part in parts_of(self.problem):
            if part.elementwise_runner is None:  # It was excluded from serialization.
                part.elementwise_runner = LoopedElementwiseEvaluation()
        # pymoo would fill in an unset `G`, and a constraint that is set only if violated would not show.
        is_asked = not self.problem.n_ieq_constr or not shows_unset(
            self.problem, call.keywords.get("fidelity")
        )
        try:
            found = self.problem.evaluate(
                np.array(call.designs),
                return_values_of=[name for name in self.wanted if name != "G" or is_asked],
                return_as_dictionary=True,
                **self.kwargs,
                **call.keywords,
            )
            outs = [{key: _row(value, k, count) for key, value in found.items()} for k in range(count)]
        except Exception:  # A simulator can raise anything; the algorithm reports it.
            return self.failure(call, traceback.format_exc(), (time.perf_counter() - start) / count)
        return Reply(outs, (time.perf_counter() - start) / count)

    def failure(self, call: Call, error: str, seconds: float | None = None) -> Reply:
        sizes = output_sizes(self.problem)
        outs = [{key: np.full(size, np.nan) for key, size in sizes.items()} for _ in call.designs]
        return Reply(outs, seconds, error)


def _here(job: _Job, calls: list[Call]) -> Iterator[Reply]:
    """In turn; but where a wrapped problem has a runner, threads hand it all their designs at once."""
    pooled = [runner_of(simulator_of(job.problem, call.keywords.get("fidelity"))) for call in calls]
    with ThreadPoolExecutor(len(calls)) as threads:
        futures = [runner and threads.submit(job, call) for call, runner in zip(calls, pooled, strict=True)]
        for call, future in zip(calls, futures, strict=True):
            yield job(call) if future is None else future.result()


def _in_parallel(runner: Any, job: _Job, calls: list[Call]) -> Iterable[Reply]:
    """A dead worker makes a runner raise for the whole batch, so Dask's results are collected singly."""
    client: Any = getattr(runner, "client", None)
    with without_runners(job.problem):
        if hasattr(client, "submit"):
            futures = [client.submit(job, call, pure=False) for call in calls]
            for call, future in zip(calls, futures, strict=True):
                yield job.failure(call, repr(error)) if (error := future.exception()) else future.result()
            return
        try:
            replies = runner(job, calls)
        except Exception:
            replies = [job.failure(call, traceback.format_exc()) for call in calls]
    yield from replies


def _record(individual: Any, out: dict[str, Any]) -> None:
    """`Individual.set` would take a key such as "f" or "config" for one of its own attributes."""
    for key, value in out.items():
        if key in _ARRAYS:
            individual.set(key, value)
        else:
            individual.data[key] = value
    individual.evaluated.update(out)


def _forwarded(individual: Any) -> dict[str, Any]:
    known = notes(individual) or individual.data
    given = [
        key for key in _FORWARDED if key in known or (individual.has(key) and key not in individual.evaluated)
    ]
    return {key: noted(individual, key) for key in given}


def _row(output: Any, index: int, count: int) -> Any:
    """A vectorised problem may give one value, such as a cost, for all rows."""
    return output[index] if output.ndim and len(output) == count else output

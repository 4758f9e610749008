"""Where an evaluation runs: pymoo's parallel runners, through whatever wraps the problem that has one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pymoo.core.meta import Meta
from pymoo.core.problem import LoopedElementwiseEvaluation, Problem
from pymoo.parallelization import JoblibParallelization, RayParallelization

from pymoo_mf._space.problem import MultiFidelityProblem


def make_runners_picklable(problem: Any) -> None:
    """Two of pymoo's runners keep their library's module, which neither a pickle nor a copy can hold."""
    for runner in (part.elementwise_runner for part in parts_of(problem)):
        kind: Any = type(runner)
        if kind not in (JoblibParallelization, RayParallelization):
            continue
        is_ray = kind is RayParallelization
        recipe = (
            partial(kind, runner.job_resources) if is_ray else partial(kind, runner.n_jobs, **runner.kwargs)
        )
        runner.__reduce_ex__ = lambda protocol, recipe=recipe: (recipe, ())


def runner_of(problem: Any) -> Any:
    """The problem's own parallel runner, if it has one. pymoo's wrappers hold only a dead copy."""
    runner = problem.elementwise_runner
    if isinstance(runner, LoopedElementwiseEvaluation) or _wrapped(problem) is not None:
        return None
    if not problem.elementwise and not isinstance(problem, MultiFidelityProblem):
        return None
    if runner is None or (type(runner).__module__.startswith("pymoo.") and not vars(runner)):
        raise ValueError(
            "The problem's runner lost its pool when the algorithm was pickled or copied. Set "
            "algorithm.problem.elementwise_runner again, and pass copy_algorithm=False to minimize."
        )
    return runner


def simulator_of(problem: Any, label: Any) -> Any:
    """The problem whose `_evaluate` does the work for a level."""
    if (inner := _wrapped(problem)) is not None:
        return simulator_of(inner, label)
    if isinstance(problem, MultiFidelityProblem) and label in problem.problems:
        return simulator_of(problem.problems[label], label)
    return problem


def shows_unset(problem: Any, label: Any) -> bool:
    """Whether an output that is not asked for comes back exactly if `_evaluate` has set it."""
    is_plain = all(type(part).do is Problem.do for part in parts_of(problem))
    return is_plain and bool(simulator_of(problem, label).elementwise)


def parts_of(problem: Any) -> list[Any]:
    """The problem, and all the problems that it holds, in attributes or as its levels."""
    parts = [problem]
    for part in parts:
        held = [
            *vars(part).values(),
            *(part.problems.values() if isinstance(part, MultiFidelityProblem) else ()),
        ]
        parts += {
            id(p): p for p in held if isinstance(p, Problem) and all(p is not q for q in parts)
        }.values()
    return parts


@contextmanager
def without_runners(problem: Any) -> Iterator[None]:
    """A job must not hand its design to its own pool. A copy of the problem would miss its counters."""
    runners = [(part, part.elementwise_runner) for part in parts_of(problem)]
    try:
        for part, _ in runners:
            part.elementwise_runner = LoopedElementwiseEvaluation()
        yield
    finally:
        for part, runner in runners:
            part.elementwise_runner = runner


def _wrapped(problem: Any) -> Any:
    """The original inside one of pymoo's wrappers, such as `ConstraintsAsPenalty`; None for any other."""
    if not isinstance(problem, Meta):
        return None
    if not hasattr(problem, "__object__"):
        raise RuntimeError("This pymoo keeps a wrapped problem where mfopt cannot find it. Upgrade mfopt.")
    return problem.__object__

"""Accounts kept outside the optimiser: what a run spent, how long it thought, and when it ends."""

import math
import time

import numpy as np

from benchmarks.comparison.problems import Problem


class Finished(BaseException):
    """Ends a run. An optimiser that survives failed evaluations would swallow an ``Exception``."""


class Meter:
    """Evaluates a problem until it is solved, the budget is spent, or thinking has taken too long.

    Thinking is the CPU time between evaluations, so imports before the first one do not count.
    """

    def __init__(self, problem: Problem, max_thinking: float = math.inf):
        self.problem = problem
        self.max_thinking = max_thinking
        self.outcome = "budget"
        self.spent = 0.0
        self.thinking = 0.0
        self.counts = [0] * len(problem.levels)
        self.trace: list[tuple[float, float]] = []  # Cost and regret at each top-level improvement.
        self._best = math.inf
        self._last_return: float | None = None

    def evaluate(self, u, level: int = -1) -> float:
        if self._last_return is not None:
            self.thinking += time.process_time() - self._last_return
        problem = self.problem
        if self.thinking > self.max_thinking:
            self._finish("time")
        if self.spent + problem.costs[level] > problem.budget + 1e-9:
            self._finish("budget")
        value = float(problem.levels[level](np.array(u, dtype=float).ravel()))
        self.spent += problem.costs[level]
        self.counts[level] += 1
        if level in (-1, len(problem.levels) - 1) and value < self._best:
            self._best = value
            self.trace.append((round(self.spent, 3), float(f"{value - problem.best:.4g}")))
            if value <= problem.target:
                self._finish("solved")
        self._last_return = time.process_time()
        return value

    def _finish(self, outcome: str):
        self.outcome = outcome
        raise Finished

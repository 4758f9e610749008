"""A result as the reports read it."""

from __future__ import annotations

from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.result import Result

from mfopt._report import Subject, subject_of
from pymoo_mf._result import _algorithm_of
from pymoo_mf._space import from_constraints


@subject_of.register(Result)
@subject_of.register(Algorithm)
def _subject(result: Any) -> Subject:
    algorithm = _algorithm_of(result)

    def numbered(constraints: dict[str, float]) -> dict[str, float]:
        parts = from_constraints(constraints, algorithm.problem)
        return {str(k): float(value) for k, value in enumerate([*parts["G"], *parts["H"]])}

    return Subject(
        algorithm._campaign(),
        lambda key: algorithm._logbook.individuals[key].get("risk_samples"),
        constraint_cells=numbered,
        ended=not algorithm.has_next(),
    )

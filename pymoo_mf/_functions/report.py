"""A result as the reports read it."""

from __future__ import annotations

from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.result import Result

from mfopt._report import Subject, subject_of
from pymoo_mf._functions.result import algorithm_of


@subject_of.register(Result)
@subject_of.register(Algorithm)
def _subject(result: Any) -> Subject:
    algorithm = algorithm_of(result)
    return Subject(
        algorithm._session(),
        lambda key: algorithm._logbook.individuals[key].get("risk_samples"),
        constraint_cells=algorithm._records.cells_of,
        ended=not algorithm.has_next(),
    )

"""Garland, Le Riche, Richet and Durrande (2020): Step-or-Stop on Markovian co-kriging."""

from mfopt._parts.improvement import ExpectedImprovement
from mfopt._parts.stages import StepOrStop
from mfopt._parts.starts import LeanStart
from mfopt._parts.strategy import Strategy
from mfopt._surrogates.cokriging import CoKriging


def recipe() -> Strategy:
    step_or_stop = StepOrStop()
    return Strategy(
        surrogate=CoKriging(structure="markovian"),
        acquisition=ExpectedImprovement(),
        search=step_or_stop,
        level_rule=step_or_stop.level_rule,
        # The paper's ten points through all stages would cost half of what EGO needs in all.
        start=LeanStart(),
        staged=True,
    )

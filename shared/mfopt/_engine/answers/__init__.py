"""How the recommended designs are found, and how any design is judged."""

from mfopt._engine.answers.direct import DirectAnswers
from mfopt._engine.answers.risky import RiskAnswers
from mfopt._parts.situation import Situation


def answers_for(situation: Situation) -> DirectAnswers | RiskAnswers:
    return DirectAnswers(situation) if situation.direct else RiskAnswers(situation)

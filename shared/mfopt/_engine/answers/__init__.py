"""How the recommended designs are found, and how any design is judged and checked."""

from mfopt._engine.answers.direct import DirectAnswers
from mfopt._engine.answers.risky import RiskAnswers
from mfopt._parts.situation import Situation

Answers = DirectAnswers | RiskAnswers


def answers_for(situation: Situation) -> Answers:
    return DirectAnswers(situation) if situation.direct else RiskAnswers(situation)

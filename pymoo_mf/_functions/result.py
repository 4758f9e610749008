"""A result or an algorithm as the engine's `Session`."""

from typing import Any

from mfopt._engine import Session, brief
from pymoo_mf._conventions.algorithm import MFAlgorithm


def session_of(result: Any) -> Session:
    return algorithm_of(result)._session()


def algorithm_of(result: Any) -> MFAlgorithm:
    algorithm = getattr(result, "algorithm", result)
    if not isinstance(algorithm, MFAlgorithm) or algorithm.problem is None:
        raise TypeError(
            f"Expected the result of minimize with an MFAlgorithm, but got {brief(result)}. minimize works "
            "on a copy of the algorithm, which is result.algorithm."
        )
    algorithm._follow_changes()
    return algorithm

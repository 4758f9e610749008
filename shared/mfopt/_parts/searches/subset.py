"""Subset simulation as a search."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from mfopt._parts.protocols import Score
from mfopt._parts.situation import Situation
from mfopt._util.checks import brief
from mfopt._util.pickles import public
from mfopt._util.types import Array

_CHAIN = 5  # A chain has so many states, so each subset holds a fifth of the one before it.
_ACCEPTANCE = 0.4  # The step size is adapted until this share of the moves is accepted.
_SETTLED = 1e-3  # The search ends once the seeds' scores differ by less than this.


@public("mfopt.parts")
@dataclass(frozen=True, kw_only=True)
class SubsetSimulation:
    """Markov chains sample ever smaller sets of ever higher scores (Ellison et al. 2021, section 3.3).

    The chains move by the modified Metropolis rule of Au and Beck (2001), with a uniform density on the box.

    Attributes:
        samples: Designs in each subset.
        subsets: The most subsets to go through.

    Example:
        >>> import optuna, optuna_mf
        >>> from mfopt import Strategy, parts
        >>> strategy = Strategy(search=parts.SubsetSimulation(samples=50, subsets=4))
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(strategy=strategy, seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=7)
        >>> round(study.best_params["x"], 1)
        0.3
    """

    samples: int = 150
    subsets: int = 12

    def __post_init__(self) -> None:
        for name, least in (("samples", 2 * _CHAIN), ("subsets", 1)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or value < least:
                raise ValueError(f"{name} must be a whole number, {least} or more; got {brief(value)}.")

    def __call__(self, situation: Situation, score: Score) -> Array:
        space, rng, count = situation.space, situation.rng, self.samples // _CHAIN
        if space.grid is not None:
            return space.grid[score(space.grid).argmax()]
        # In many dimensions random designs all lie far from the good runs, so those join the first subset.
        known = [situation.ranked(level)[: count // 4, : space.dim] for level in range(situation.top + 1)]
        states = np.vstack([rng.random((self.samples, space.dim)), *known])
        scores, step = score(space.snap(states)), 0.6
        for _ in range(self.subsets):
            seeds = np.argsort(-scores, kind="stable")[:count]
            chain, values, threshold = [states[seeds]], [scores[seeds]], scores[seeds[-1]]
            if values[0][0] - threshold < _SETTLED:
                break
            spread = chain[0].std(axis=0)
            for _ in range(_CHAIN - 1):
                moved = chain[-1] + step * spread * rng.normal(size=chain[-1].shape)
                moved = np.where((moved >= 0) & (moved <= 1), moved, chain[-1])
                found = score(space.snap(moved))
                accepted = found >= threshold
                chain.append(np.where(accepted[:, None], moved, chain[-1]))
                values.append(np.where(accepted, found, values[-1]))
                step = min(step * np.exp(accepted.mean() - _ACCEPTANCE), 2.0)
            states, scores = np.vstack(chain), np.concatenate(values)
        return space.snap(states[[scores.argmax()]])[0]

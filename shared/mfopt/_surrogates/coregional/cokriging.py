"""`CoKriging`: the linear model of coregionalisation, for codes that need not form a ladder."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from mfopt._surrogates.base import Surrogate
from mfopt._surrogates.coregional.couplings import Coupling, Graph, coupling_of
from mfopt._surrogates.coregional.posterior import Hyperparameters, Posterior
from mfopt._surrogates.coregional.training import Estimate, Trainer, level_scales, stacked
from mfopt._surrogates.data import LevelData
from mfopt._surrogates.gaussian import GaussianFit, removed_by_a_run
from mfopt._util.checks import brief
from mfopt._util.pickles import public
from mfopt._util.types import Array

_MOST_TO_CONDITION = 1500
_RETUNE_GROWTH = 1.04  # When any level has grown by this factor, the hyperparameters are tuned again.
_SELECTION_GROWTH = 1.4  # After this one, the other kernel and the case for noise are tried again too.


@public("mfopt")
class CoKriging(Surrogate):
    """Each level is a linear mix of as many independent Gaussian processes (Garland et al. 2020).

    All levels are fitted at once. They may be seen at different points and measure different quantities.
    The evidence decides on the kernel (squared exponential or Matern 5/2) and on each level's noise.

    Args:
        structure: "triangular", where each level feeds all above it; "markovian", where each feeds only the
            next; "symmetric", where all feed each other; or a mapping of levels to the levels that feed them,
            such as `{2: [0, 1]}` for two unrelated cheap codes. Levels are numbered from 0, cheapest first
            and the target last. Loops are allowed.

    Example:
        >>> import numpy as np
        >>> from mfopt import CoKriging
        >>> x, few = np.linspace(0, 1, 15), np.linspace(0, 1, 5)
        >>> drag, weight = np.sin(6 * x), np.cos(9 * x)
        >>> model = CoKriging().fit([x, x, few], [drag, weight, np.sin(6 * few) + np.cos(9 * few)])
        >>> print(model.predict([0.4])[0].round(1))
        [-0.2]
    """

    def __init__(self, *, structure: str | Graph = "triangular") -> None:
        self.structure = _checked_structure(structure)

    def __repr__(self) -> str:
        return f"CoKriging(structure={self.structure!r})"

    def _identity(self) -> str:
        return repr(self)

    def _check_levels(self, count: int) -> None:
        if isinstance(self.structure, Mapping):
            last = max((max([level, *feeders]) for level, feeders in self.structure.items()), default=0)
            if last >= count:
                raise ValueError(
                    f"structure={self.structure} names level {last}, but the levels are 0 to {count - 1}. "
                    "Number them from 0, cheapest first and the target last."
                )

    def _fit_levels(self, levels: Sequence[LevelData]) -> None:
        self._check_levels(len(levels))
        super()._fit_levels(levels)

    def _learn(
        self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False
    ) -> CoKrigingFit:
        present = [k if data.index is None else data.index for k, data in enumerate(levels)]
        coupling, sizes = coupling_of(self.structure, present), [len(data) for data in levels]
        if warm_start and (frozen or not _outgrown(sizes, warm_start["tuned"], _RETUNE_GROWTH)):
            return CoKrigingFit(levels, coupling, warm_start)
        scales = level_scales(levels)
        earlier = _restored(warm_start, levels, scales, coupling) if warm_start else None
        select = not warm_start or _outgrown(sizes, warm_start["reviewed"], _SELECTION_GROWTH)
        best = Trainer(levels, scales, coupling).train(earlier, select=select)
        warm_start = {
            "kernel": best.kernel,
            "noisy": list(best.noisy),
            "theta": [part.tolist() for part in best.theta],
            "scales": scales.tolist(),
            "tuned": sizes,
            "reviewed": sizes if select else warm_start["reviewed"],
        }
        return CoKrigingFit(levels, coupling, warm_start)


class CoKrigingFit(GaussianFit):
    """The posterior at a warm start's hyperparameters, which refer to the levels over its scales."""

    def __init__(self, levels: Sequence[LevelData], coupling: Coupling, warm_start: dict[str, Any]) -> None:
        self.warm_start, self.scales, theta = warm_start, warm_start["scales"], _theta(warm_start)
        data, self.offsets = stacked(levels, np.array(self.scales), _MOST_TO_CONDITION)
        self.posterior = posterior = Posterior(data, coupling, warm_start["kernel"], theta)
        self.freedom = [len(level) - len(levels) for level in levels]
        self.noise = np.exp(theta.noise) * self.scales * warm_start["noisy"]
        reported = [np.median(data.variance[data.level == k]) for k in range(len(levels))]
        self._run_variance = posterior.noise + reported

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed_since_format_1 = {"_scales": "scales", "_offsets": "offsets", "_posterior": "posterior"}
        vars(self).update({renamed_since_format_1.get(name, name): value for name, value in state.items()})

    def variance_removed(self, x: Array) -> Array:
        return self.scales[-1] ** 2 * removed_by_a_run(self.posterior.level_covariance(x), self._run_variance)


def _theta(warm_start: dict[str, Any]) -> Hyperparameters:
    return Hyperparameters(*map(np.array, warm_start["theta"]))


def _restored(
    warm_start: dict[str, Any], levels: Sequence[LevelData], scales: Array, coupling: Coupling
) -> Estimate:
    """The warm start's model for the levels as they are scaled now, with any noise as it is declared now."""
    theta, factors = _theta(warm_start), warm_start["scales"] / scales
    theta = theta._replace(
        deviations=theta.deviations + np.log(factors),
        noise=theta.noise + np.log(factors),
        weights=coupling.rescaled(theta.weights, factors),
    )
    noisy = [
        was if data.noisy is None else data.noisy
        for was, data in zip(warm_start["noisy"], levels, strict=True)
    ]
    return Estimate(warm_start["kernel"], tuple(noisy), theta)


def _outgrown(sizes: list[int], earlier: list[int], growth: float) -> bool:
    return any(not before <= now < growth * before for now, before in zip(sizes, earlier, strict=True))


def _checked_structure(structure: Any) -> str | Graph:
    if isinstance(structure, str) and structure in ("triangular", "markovian", "symmetric"):
        return structure

    def is_level(value: Any) -> bool:
        return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0

    if not isinstance(structure, Mapping) or not all(
        is_level(level) and isinstance(feeders, Collection) and all(map(is_level, feeders))
        for level, feeders in structure.items()
    ):
        raise ValueError(
            "structure must be 'triangular', 'markovian', 'symmetric', or a mapping of level numbers to "
            f"lists of the levels that feed them, such as {{2: [0, 1]}}; got {brief(structure)}."
        )
    for level, feeders in structure.items():
        if level in feeders:
            raise ValueError(
                f"structure={structure!r} has level {level} feed itself; take it off its own list."
            )
    return {int(level): sorted(set(map(int, feeders))) for level, feeders in sorted(structure.items())}

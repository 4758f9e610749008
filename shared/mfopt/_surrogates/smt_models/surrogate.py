"""SMT's `MFK`, `MFKPLS`, `MFKPLSK` and `MFCK` as surrogates.

SMT trains them. Their hyperparameters then go into the joint posterior of all levels, which equals SMT's own
prediction on nested data, and unlike it is certain of top-level values that the cheap levels have not seen.
"""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from smt.applications import MFCK, MFK, MFKPLS
from smt.design_space import CategoricalVariable, FloatVariable

from mfopt._space.variables import Choice, Variable
from mfopt._surrogates.base import Fit, Surrogate
from mfopt._surrogates.data import LevelData, spread
from mfopt._surrogates.kernels import SQUARED_EXPONENTIAL
from mfopt._surrogates.kriging.autoregressive import AutoregressiveFit, PosteriorFit
from mfopt._surrogates.kriging.level import MOST_TO_CONDITION, MOST_TO_TUNE, Configuration
from mfopt._surrogates.kriging.posterior import Latent, Posterior, Regression
from mfopt._surrogates.smt_models.training import Process, Trained, regressors_of, trained
from mfopt._util.diagnostics import logger
from mfopt._util.pickles import part_of_recipe
from mfopt._util.types import Array

_LEAST_NUGGET = 1e-10  # SMT's own is too small for the close points of a converging search.
_SMT_THETA_BOUNDS = [1e-6, 20.0]
_LEAST_THETA = 1e-4  # Below this the process is so flat that the nugget, and not it, takes up the data.
_LEAST_VARIANCE = 1e-12
_LEAST_NOISE_VARIANCE = 1e-6  # SMT's estimate is never 0, so one below this counts as none.
# These options alter SMT's own variance, which the joint posterior replaces. Here are their defaults.
_REPLACED = {"optim_var": False, "propagate_uncertainty": True, "use_het_noise": False, "is_ri": False}


class SMTSurrogate(Surrogate):
    """Trains a copy of `model` each time, so the user's object is never changed."""

    _fewest_points, _has_stand_in = 4, True
    _tunes_jointly = False

    def __init__(self, model: Any) -> None:
        self.model = model

    def _identity(self) -> str:
        return f"{self.model.name} {self.model.options['poly']}"

    def _unheeded(self, variables: Sequence[Variable]) -> str | None:
        """The unit box is SMT's continuous relaxation of the variables, so a design space need only agree."""
        options = self.model.options
        for name, default in _REPLACED.items():
            if name in options and options[name] != default:
                return f"{name}={options[name]} has no effect, as the joint posterior replaces SMT's variance"
        declared = Counter(
            "categorical" if isinstance(one, CategoricalVariable) else "discrete"
            for one in getattr(options["design_space"], "design_variables", ())
            if not isinstance(one, FloatVariable)
        )
        actual = Counter(
            "categorical" if isinstance(one, Choice) else "discrete" for one in variables if one.size < np.inf
        )
        if declared.total() > actual.total():
            return f"its design_space has the variables {dict(declared)}, but the study has {dict(actual)}"
        return None

    def _check_levels(self, count: int) -> None:
        given = len(self.model.options["noise0"])
        if given not in (1, count) and not self.model.options["use_het_noise"]:
            raise ValueError(f"noise0 must have one value, or one for each of {count} levels; got {given}.")

    def _learn(self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False) -> Fit:
        model, distinct = self.model, [_merged(level.thinned(MOST_TO_TUNE)) for level in levels]
        if not _is_determined(model, distinct):
            logger.debug("MFKriging stands in for %s, as the data do not determine its trend.", model.name)
            fit = AutoregressiveFit(Configuration(flexible=True), levels, None, frozen=False)
            fit.warm_start = warm_start
            return fit
        offsets, scales = [float(d.y.mean()) for d in distinct], [spread(d.y) for d in distinct]
        if "rho_regr" in model.options and model.options["rho_regr"] != "constant":
            # A rho that varies is not blind to a level's offset, so the levels share SMT's own.
            values = np.concatenate([data.y for data in distinct])
            offsets, scales = [float(values.mean())] * len(levels), [spread(values)] * len(levels)
        options = _options(model, distinct)
        standard = _standardised(distinct, offsets, scales)
        jointly = self._tunes_jointly and not _are_nested(levels)
        found = trained(model, standard, warm_start, options, frozen=frozen, jointly=jointly)
        conditioned = [
            replace(data, noisy=(merged.noisy or None) if _has_noise0(model) else merged.noisy)
            for data, merged in zip(levels, distinct, strict=True)
        ]
        return _SMTFit(model, found, _standardised(conditioned, offsets, scales), offsets, scales)


class KorondiKriging(SMTSurrogate, MFK):
    """`MFK` with a noise term.

    It tunes a level on the mean of the one below, which is exact only on nested data. On other data the cheap
    level's errors of interpolation would pass for a rough difference, so its result is refined jointly.
    """

    _tunes_jointly = True

    def __init__(self) -> None:
        bounds = {"theta_bounds": [0.1, 300.0], "noise_bounds": [_LEAST_NUGGET, 0.1]}
        MFK.__init__(self, eval_noise=True, hyper_opt="Cobyla", print_global=False, **bounds)

    def __reduce__(self) -> tuple[Any, ...]:
        return *part_of_recipe("korondi2020", "surrogate"), self.__getstate__()

    @property
    def model(self) -> MFK:
        plain = MFK(corr=self.options["corr"])
        plain.options = self.options.clone()
        return plain


class _SMTFit(PosteriorFit):
    def __init__(
        self, model: Any, found: Trained, levels: list[LevelData], offsets: list[float], scales: list[float]
    ) -> None:
        self.warm_start, self.offsets, self.scales = found.warm_start, offsets, scales
        self.posterior, self.freedom = Posterior(levels[0].x.shape[1]), [len(data) - 2 for data in levels]
        self._noise, self._run_variance = np.zeros((2, len(levels)))
        smoothed = self.posterior
        for index, (data, process) in enumerate(zip(levels, found.processes, strict=True)):
            data, latent = data.thinned(MOST_TO_CONDITION), _latent(model, found, process, index)
            further = max(process.noise_variance - data.variance.mean(), 0.0) * (data.noisy is not False)
            jitter = max(model.options["nugget"], _LEAST_NUGGET) * latent.variance
            self._noise[index] = further * (data.noisy or further > _LEAST_NOISE_VARIANCE)
            self._run_variance[index] = np.median(data.variance) + jitter
            noise = data.variance + further + jitter
            self.posterior = self.posterior.extended(latent, data.x, data.y, noise)
            if _has_noise0(model):
                # SMT smooths each level by itself, and the next one takes the smoothed values as exact.
                y = data.y
                if index < len(levels) - 1:
                    y, noise = (
                        smoothed.extended(latent, data.x, y, noise).means(data.x)[:, -1],
                        0 * y + jitter,
                    )
                smoothed = smoothed.extended(latent, data.x, y, noise)
        if _has_noise0(model):
            self.posterior._stages = smoothed._stages  # These give the means, and leave the variances joint.
        self.noise = np.sqrt(self._noise) * scales

    def _noise_variances(self, x: Array) -> Array:
        return np.tile(self._noise, (len(x), 1))


@dataclass(frozen=True, kw_only=True)
class _OtherLatent(Latent):
    """A process with one of SMT's kernels. `lengths` are the scales of SMT's inputs."""

    function: Callable[[Array], Array]
    power: float

    def covariance(self, a: Array, b: Array) -> Array:
        distances = np.abs((a[:, None] - b) / self.lengths).reshape(-1, a.shape[1]) ** self.power
        return self.variance * self.function(distances).reshape(len(a), len(b))


@dataclass(frozen=True, kw_only=True)
class _VaryingRegression(Regression):
    """Rho varies over the box by the regressors `weighting`, of which the first is the constant."""

    weighting: Callable[[Array], Array]

    def regressors(self, x: Array, lower_means: Array) -> Array:
        varying = [self.weighting(2 * x - 1)[:, 1:] * lower_means[:, [parent]] for parent in self.parents]
        return np.hstack([super().regressors(x, lower_means), *varying])


def _has_noise0(model: Any) -> bool:
    """Whether `MFK` or its kin was given noise by level. To `MFCK`, `noise0` is only a start."""
    by_level = not (isinstance(model, MFCK) or model.options["use_het_noise"])
    return by_level and bool(np.hstack(model.options["noise0"]).any())


def _options(model: Any, levels: Sequence[LevelData]) -> dict[str, Any]:
    """The options that training changes. A `noise0` that the user has fixed stays fixed."""
    own = model.options
    shows_noise = any(data.noisy or data.variance.any() for data in levels)
    estimated = own["eval_noise"] or (shows_noise and not _has_noise0(model))
    noise_bounds = np.maximum(own["noise_bounds"], _LEAST_NUGGET)
    noise0 = np.hstack([0.0] if own["use_het_noise"] else own["noise0"]).astype(float)
    if len(noise0) > 1:
        noise0 = noise0[[place if data.index is None else data.index for place, data in enumerate(levels)]]
    options = {name: default for name, default in _REPLACED.items() if name in own} | {
        "print_global": False,
        "eval_noise": bool(estimated),
        "nugget": max(own["nugget"], _LEAST_NUGGET),
        "noise_bounds": noise_bounds,
        "noise0": list(noise0.clip(*noise_bounds) if estimated else noise0),
    }
    if own["hyper_opt"] == "TNC" and (estimated or noise0.any()):
        options["hyper_opt"] = "Cobyla"  # SMT would make this change too, with a warning at every fit.
    if own["hyper_opt"] != "NoOp":
        low, high = own["theta_bounds"]
        low = _LEAST_THETA if [low, high] == _SMT_THETA_BOUNDS else low
        options |= {"theta_bounds": [low, high], "theta0": np.clip(own["theta0"], low, high)}
    return options


def _latent(model: Any, found: Trained, process: Process, index: int) -> Latent:
    """`MFK`'s regression has a flat prior. `MFCK` has a given rho and no trend."""
    parents, rho = np.arange(index)[-1:], process.rho * (np.arange(index) == index - 1)
    mean = np.zeros(_regressor_count(model, len(found.x_scale), index))
    mean[: len(parents)] = process.rho
    regression = _VaryingRegression(
        *(parents, np.zeros(len(parents)), np.ones(len(parents)), regressors_of(model, "poly"), mean),
        precision=np.full(len(mean), 1e12 if isinstance(model, MFCK) else 1e-12),
        weighting=regressors_of(model, "rho_regr"),
    )
    variance = max(process.variance, _LEAST_VARIANCE)
    if model.options["corr"] == "squar_exp":
        lengths = found.x_scale / np.sqrt(2 * np.maximum(process.theta, 1e-30))
        return Latent(regression, rho, SQUARED_EXPONENTIAL, lengths, variance)
    kernel = copy.deepcopy(found.kernel)
    kernel.theta = process.theta
    return _OtherLatent(regression, rho, "", found.x_scale, variance, function=kernel, power=found.power)


def _regressor_count(model: Any, dim: int, index: int) -> int:
    names = ["poly", "rho_regr"] if index else ["poly"]
    return sum(regressors_of(model, name)(np.zeros((1, dim))).shape[1] for name in names)


def _is_determined(model: Any, levels: Sequence[LevelData]) -> bool:
    """Whether every level varies, and has more points than regressors and than PLS has components."""
    components = model.options["n_comp"] if isinstance(model, MFKPLS) else 0
    return len(levels[-1]) > components and all(
        spread(data.y) and len(data) > _regressor_count(model, data.x.shape[1], index)
        for index, data in enumerate(levels)
    )


def _are_nested(levels: Sequence[LevelData]) -> bool:
    return all(cdist(upper.x, lower.x).min(axis=1).max() < 1e-9 for lower, upper in pairwise(levels))


def _merged(data: LevelData) -> LevelData:
    """Each point once, with its mean value, as SMT needs. Repeats that differ show noise."""
    _, rows, groups = np.unique(data.x.round(9), axis=0, return_index=True, return_inverse=True)
    means = np.bincount(groups.ravel(), data.y) / np.bincount(groups.ravel())
    differ = np.abs(means[groups.ravel()] - data.y).max() > 1e-6 * spread(data.y)
    return replace(data[rows], y=means, noisy=True if differ and not data.variance.any() else data.noisy)


def _standardised(levels: Sequence[LevelData], offsets: list[float], scales: list[float]) -> list[LevelData]:
    return [
        replace(data, y=(data.y - offset) / scale, variance=data.variance / scale / scale)
        for data, offset, scale in zip(levels, offsets, scales, strict=True)
    ]

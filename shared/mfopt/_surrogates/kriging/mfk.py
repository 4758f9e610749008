"""`MFKriging`: SMT's multi-fidelity kriging with its training and its variance replaced."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from smt.applications.mfk import MFK
from smt.design_space import ensure_design_space

from mfopt._surrogates.base import Surrogate
from mfopt._surrogates.data import LevelData, checked_levels
from mfopt._surrogates.kernels import SQUARED_EXPONENTIAL
from mfopt._surrogates.kriging.autoregressive import AutoregressiveFit
from mfopt._surrogates.kriging.level import Configuration
from mfopt._surrogates.smt_models.training import set_levels
from mfopt._util.pickles import public
from mfopt._util.types import Array

_HONOURED = {"priors", "outliers", "poly", "corr", "nugget", "eval_noise", "hyper_opt", "theta0", "xlimits"}
_STEP = 1e-5  # Derivatives are central differences with this step on the unit box.


@public("mfopt")
class MFKriging(Surrogate, MFK):
    """Co-kriging of any number of levels, nested or not.

    Use it through `fit` and `predict`, or as SMT's `MFK`: `set_training_values`, `train`,
    `predict_values`, `predict_variances` and their derivatives. The interface and the trend functions are
    SMT's. The training and the prediction are replaced, and differ from `MFK`'s as follows.

    - Each level is scaled by itself, and regressed on all levels below it.
    - Hyperparameters have priors, and are found with analytic gradients. One point a level is enough.
    - The evidence decides, for each level, on the kernel, on noise, and on outliers.
    - Deviations allow for doubt about all of these, and about the hyperparameters.
    - The posterior conditions on all levels jointly, so its deviation vanishes at noise-free points
      that the cheaper levels have not seen.
    - Prediction does not write to the model.

    Args:
        priors: False gives `MFK`'s own statistical model.
        outliers: Whether outliers are set aside.
        eval_noise: True or False says whether the levels are noisy; None leaves it to the data.
        corr: "auto" lets each level choose its kernel. "squar_exp" fixes that one, with even noise,
            levels tuned one by one, and deviations that take the hyperparameters as known.
        hyper_opt: "NoOp" keeps the length scales at `theta0`, which is in `MFK`'s units.
        poly, nugget, xlimits: As in `MFK`. Its other options raise, since they would have no effect.

    Example:
        >>> import numpy as np
        >>> from mfopt import MFKriging
        >>> many, few = np.linspace(0, 1, 12), np.array([0.0, 0.3, 0.6, 1.0])
        >>> model = MFKriging().fit([many, few], [np.sin(6 * many), 2 * np.sin(6 * few) + 1])
        >>> mean, deviation = model.predict([0.8])
        >>> print(mean.round(1))
        [-1.]
    """

    def __init__(self, **options: Any) -> None:
        _refuse(options)
        MFK.__init__(self, **options)
        self._check_options()

    def _initialize(self) -> None:
        super()._initialize()
        self.name = "MFKriging"
        declare = self.options.declare
        declare("priors", True, types=bool, desc="Priors on the hyperparameters and on rho")
        declare("outliers", True, types=bool, desc="Set outliers aside")
        declare("eval_noise", None, values=(None, True, False), desc="Noise; None leaves it to the data")
        declare("corr", "auto", values=("auto", "squar_exp"), desc="Correlation function")
        declare("hyper_opt", "L-BFGS-B", values=("L-BFGS-B", "NoOp"), desc="Hyperparameter search")
        self.options.update({"nugget": Configuration.nugget, "print_global": False})
        self.supports["x_hierarchy"] = False

    def _check_options(self) -> None:
        """They may have been set through `options`, at any time."""
        defaults = {name: entry["default"] for name, entry in self.options._declared_entries.items()}
        changed = {name: self.options[name] for name in defaults}
        changed = {
            name: value for name, value in changed.items() if not np.array_equal(value, defaults[name])
        }
        _refuse(changed)
        if "theta0" in changed and self.options["hyper_opt"] != "NoOp":
            raise ValueError("MFKriging uses theta0 only as fixed values; add hyper_opt='NoOp', or drop it.")

    @property
    def design_space(self) -> Any:
        """The box of `xlimits` or of the data. `MFK` would store it as an option, where it has no effect."""
        top = self.training_points.get(None)
        return ensure_design_space(xt=top[0][0] if top else None, xlimits=self.options["xlimits"])

    def is_training_ill_conditioned(self) -> bool:
        raise NotImplementedError("MFKriging has no such check, as it adds jitter where needed.")

    def _final_initialize(self) -> None:
        """`MFK` builds a kernel object here, which it changes on each prediction. This model needs none."""

    def _learn(
        self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False
    ) -> AutoregressiveFit:
        options = self.options
        configuration = Configuration(
            trend=self._regression_types[options["poly"]],
            priors=options["priors"],
            outliers=options["outliers"] and options["priors"],
            nugget=options["nugget"],
            flexible=True,
        )
        fixed = options["hyper_opt"] == "NoOp"
        if fixed or options["corr"] == "squar_exp" or not options["priors"]:
            configuration = replace(configuration, kernels=(SQUARED_EXPONENTIAL,), flexible=False)
        if fixed:
            theta = np.broadcast_to(options["theta0"], (len(levels), levels[0].x.shape[1]))
            configuration = replace(configuration, lengths=_smt_scale(levels) / np.sqrt(2 * theta))
        noisy = options["eval_noise"] if options["priors"] else bool(options["eval_noise"])
        levels = [replace(level, noisy=noisy) if level.noisy is None else level for level in levels]
        return (AutoregressiveFit if options["priors"] else _LeGratietFit)(
            configuration, levels, warm_start, frozen=frozen
        )

    @property
    def _gives_evidence(self) -> bool:  # type: ignore[override]
        """Flat priors leave the evidence undefined."""
        return bool(self.options["priors"])

    def _is_default(self) -> bool:
        if type(self) is not MFKriging:
            return False
        plain = MFKriging().options
        return all(np.array_equal(self.options[name], plain[name]) for name in _HONOURED)

    def _identity(self) -> str:
        return f"MFKriging {[self.options[name] for name in ('priors', 'corr', 'hyper_opt')]}"

    def _box(self, x: Array) -> tuple[Array, Array]:
        if self.options["xlimits"] is None:
            return super()._box(x)
        low, high = np.array(self.options["xlimits"], dtype=float).T
        return low, high - low

    def _fit_levels(self, levels: Sequence[LevelData]) -> None:
        self._check_options()
        super()._fit_levels(levels)
        set_levels(self, levels)
        self._check_list_structure([level.x for level in levels], [level.y for level in levels])
        assert isinstance(self._fit, AutoregressiveFit)
        scale = _smt_scale(levels) / self._width
        self.optimal_theta = [0.5 * (scale / latent.lengths) ** 2 for latent in self._fit.posterior.latents]

    def _train(self) -> None:
        _refuse_hierarchy(*self.is_acting_points.values())
        names = [
            *sorted(name for name, sets in self.training_points.items() if sets and name is not None),
            None,
        ]
        xs, ys = zip(*(self.training_points[name][0] for name in names), strict=True)
        self._fit_levels(checked_levels(xs, ys, None))

    def _predict_intermediate_values(self, X: Array, lvl: int, descale: bool = True) -> Array:
        return self._fitted().predict(self._to_unit(X), lvl - 1)[0][:, None]

    def _predict_values(self, X: Array, is_acting: Any = None) -> Array:
        _refuse_hierarchy(is_acting)
        return self._predict_intermediate_values(X, self.nlvl)

    def _predict_variances(self, X: Array, is_acting: Any = None, is_ri: bool = False) -> Array:
        _refuse_hierarchy(is_acting)
        _refuse({"is_ri": is_ri} if is_ri else {})
        return self.predict(X)[1][:, None] ** 2

    def predict_variances_all_levels(self, X: Array, is_acting: Any = None) -> tuple[Array, list[Array]]:
        """Each level's variance, shape (n, levels), and the squared rho of each step."""
        _refuse_hierarchy(is_acting)
        assert isinstance(self._fit, AutoregressiveFit)
        variances = np.column_stack([self.predict(X, level)[1] ** 2 for level in range(self.nlvl)])
        return variances, [np.full(len(variances), tuning.rho[-1] ** 2) for tuning in self._fit.tunings[1:]]

    def _predict_derivatives(self, x: Array, kx: int) -> Array:
        return self._slope(self._predict_values, x, kx)

    def _predict_variance_derivatives(self, x: Array, kx: int) -> Array:
        return self._slope(self._predict_variances, x, kx)

    def _predict_variance_gradient(self, x: Array) -> Array:
        return np.hstack([self._predict_variance_derivatives(x, kx) for kx in range(self.nx)])

    def _slope(self, function: Any, x: Array, kx: int) -> Array:
        step = _STEP * self._width * np.eye(self.nx)[kx]
        return (function(x + step) - function(x - step)) / (2 * step[kx])


class _LeGratietFit(AutoregressiveFit):
    """Adds the term of `MFK`'s variance (Le Gratiet 2013) that the joint posterior leaves out: the
    variance of rho times that of the level below. It is capped so as to vanish with the level's own."""

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        extra, below = 0.0, self.posterior.predict(x, 0)[1]
        for index in range(1, level % len(self.scales) + 1):
            own = self.posterior.predict(x, index)[1]
            squared = self.posterior.latents[index].rho[-1] ** 2
            extra = squared * extra + self.posterior.rho_variances(index)[-1] * (below + extra)
            extra, below = np.minimum(extra, 1e3 * own), own
        return super().predict(x, level)[0], self.scales[level] * np.sqrt(below + extra)


def _refuse(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if name not in _HONOURED and not name.startswith("print_"):
            raise ValueError(
                f"MFKriging does not take {name}={value!r}. Its options are "
                f"{', '.join(sorted(_HONOURED))}; for the others, use SMT's own MFK as the surrogate."
            )


def _refuse_hierarchy(*is_acting: Any) -> None:
    if not all(mask is None or np.all(mask) for mask in is_acting):
        raise ValueError("MFKriging takes every variable as acting. Leave is_acting out, or use SMT's MFK.")


def _smt_scale(levels: Sequence[LevelData]) -> Array:
    """SMT's theta refers to inputs divided by their deviation over all levels."""
    x = np.vstack([level.x for level in levels])
    deviation = x.std(axis=0, ddof=min(1, len(x) - 1))
    return np.where(deviation > 0, deviation, 1.0)

"""SMT's own likelihoods and optimisers, started from the last result. Only here are its private names used.

Left to itself, SMT searches from a dozen points at every fit. Here those points and the last result are
scored, the search starts from the best, and a level that has hardly grown keeps its hyperparameters.

Standard output and the warning filters belong to all threads, so SMT is not silenced. It is given no cause to
speak: its starts, and the points at which its likelihood is asked for, lie within its bounds.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from smt.applications import MFCK
from smt.design_space import DesignSpace

from mfopt._surrogates.data import LevelData
from mfopt._util.types import Array

_RETUNE_GROWTH = 1.2
_COLD_SEARCHES = 2
_MOST_JOINTLY = 120  # With more points the joint search takes seconds, and a level can be tuned by itself.
_LOG_THETAS = (-2.0, -1.0, 0.0, 1.0)  # SMT's random starts seldom treat all variables alike, as these do.
_LOG_NOISES = (-8.0, -3.0, -1.0)
_SHRINKAGES = (1.0, 0.3)  # A level by itself has fewer points than all levels, and so looks rougher.
_LOG_ADDED = ((0.0, 0.0), (-1.0, -1.0))  # What a level adds is like the cheapest, or smaller and smoother.
# SMT calls scikit-learn, which saves and restores the warning filters. Two fits must not interleave that.
_LOCK = threading.RLock()


class Process(NamedTuple):
    """What a level adds to the one below it. `theta` and `power` refer to the points as SMT scaled them."""

    theta: Array
    variance: float
    noise_variance: float
    rho: float


class Trained(NamedTuple):
    """`kernel(d)` takes differences over `x_scale`, raised to `power`, once its `theta` is set."""

    processes: list[Process]
    kernel: Any
    power: float
    x_scale: Array
    warm_start: dict[str, Any]


def set_levels(model: Any, levels: Sequence[LevelData]) -> None:
    """SMT numbers the lower levels from 0, and leaves the top one unnamed."""
    model.training_points.clear()
    for name, level in zip([*range(len(levels) - 1), None], levels, strict=True):
        model.set_training_values(level.x, level.y, name=name)


def regressors_of(model: Any, option: str) -> Callable[[Array], Array]:
    """The regression functions that the option "poly" or "rho_regr" names. `MFCK` has only a constant."""
    return model._regression_types["constant" if isinstance(model, MFCK) else model.options[option]]


def trained(
    prototype: Any,
    levels: Sequence[LevelData],
    earlier: Any,
    options: dict[str, Any],
    *,
    frozen: bool,
    jointly: bool,
) -> Trained:
    """Train a copy of `prototype` with further `options`, from the warm start `earlier`.

    With `jointly`, the result of `MFK` is only the start of a search on all levels' likelihood.
    """
    model = copy.deepcopy(prototype)
    x = np.vstack([level.x for level in levels])
    x_scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0, ddof=1), 1.0)
    set_levels(model, [LevelData((d.x - x.mean(axis=0)) / x_scale, d.y, d.variance) for d in levels])
    model.options.update(options | {"design_space": DesignSpace(np.tile([-1e6, 1e6], (x.shape[1], 1)))})
    sizes = np.array([len(level) for level in levels])
    tuned = np.array(earlier["tuned"]) if earlier else 0 * sizes
    due = ((sizes < tuned) | (sizes >= _RETUNE_GROWTH * tuned)) & (not (frozen and earlier))
    vectors = dict(earlier["vectors"]) if earlier else {}
    with _LOCK, np.errstate(all="ignore"):
        if isinstance(model, MFCK):
            due[:] = due.any()
            processes = _train_jointly(model, vectors, due[0], model.options["theta0"])
        else:
            processes = _train_in_turn(model, vectors, due.tolist())
            if jointly and sizes.sum() <= _MOST_JOINTLY and (not frozen or "all" in vectors):
                processes = _train_jointly(_as_mfck(model), vectors, due.any(), processes[0].theta)
    warm_start = {"tuned": np.where(due, sizes, tuned).tolist(), "vectors": vectors}
    return Trained(processes, model.corr, model._pow_exp_power, x_scale, warm_start)


def _train_in_turn(model: Any, vectors: dict[str, list[float]], due: list[bool]) -> list[Process]:
    """`MFK` and its kin ask for an optimiser once a level, and `MFKPLSK` twice. `vectors` is updated."""
    own_optimiser, noisy = model._create_optimizer, model.options["eval_noise"]

    class Resumed:
        def optimize(self, objective: Any, theta_starts: Array, **settings: Any) -> Any:
            def search(starts: Sequence[Array]) -> Array:
                found = own_optimiser().optimize(lambda v: objective(v.clip(*bounds)), starts, **settings)
                return found["x"].clip(*bounds)

            bounds, size = np.transpose(settings["bounds"]), theta_starts.shape[1] - noisy
            alike = [np.append([theta] * size, noise) for theta in _LOG_THETAS for noise in _noises(noisy)]
            starts = np.clip([*theta_starts, *alike], *bounds)
            key = f"{model._lvl} {getattr(model, '_pls_pass', False)}"
            return {"x": _resumed(vectors, key, due[model._lvl], objective, starts, search)}

    if model.options["hyper_opt"] != "NoOp":
        model._create_optimizer = Resumed
    model.train()
    processes = []
    for level, found in enumerate(model.optimal_par):
        variance, theta = found["sigma2"].item(), np.asarray(model.optimal_theta[level])
        if len(theta) != model.nx or (model._use_pls and not model._is_kplsk_style):
            theta = np.abs(model.coeff_pls) ** model._pow_exp_power @ theta
        share = np.mean(model.optimal_noise_all[level]) * (1.0 if noisy else float(model.y_std[0]) ** 2)
        processes.append(Process(theta, variance, variance * share, found["beta"][0].item() * bool(level)))
    return processes


def _as_mfck(model: Any) -> Any:
    """`MFCK` is the same model with a constant trend and rho, and it has the likelihood of all levels."""
    names = "corr", "design_space", "eval_noise", "noise_bounds", "nugget", "theta_bounds"
    joint = MFCK(sigma_bounds=[1e-6, 100.0], rho0=-1.0, **{name: model.options[name] for name in names})
    for name, by_derivative in model.training_points.items():
        joint.set_training_values(*by_derivative[0], name=name)
    return joint


def _train_jointly(model: Any, vectors: dict[str, list[float]], due: bool, theta: Any) -> list[Process]:
    """`MFCK` takes no warm start, and spends seconds on random ones. Asked for none, it only sets up."""
    model.options.update({"n_start": 0, "hyper_opt": "Cobyla"})
    model.train()
    dim, count, noisy = model.nx, model.lvl, model.options["eval_noise"]
    bounds = np.array([model.lower_bounds, model.upper_bounds])
    distances: dict[tuple[int, int], Array] = {}

    def covariance(a: Array, b: Array, variance_and_theta: list[Any]) -> Array:
        """SMT would check its points and find their distances at every call, in most of the time."""
        if (id(a), id(b)) not in distances:
            distances[id(a), id(b)] = np.abs(a[:, None] - b).reshape(-1, dim) ** model._pow_exp_power
        model.corr.theta = np.asarray(variance_and_theta[1])
        return variance_and_theta[0] * model.corr(distances[id(a), id(b)]).reshape(len(a), len(b))

    def objective(vector: Array) -> float:
        try:
            return float(model.neg_log_likelihood_scipy(vector))
        except np.linalg.LinAlgError:
            return 1e10

    def start(thetas: Array, rho: float, noise: list[float], added: tuple[float, float]) -> Array:
        own = np.append(np.log10(model.options["sigma0"]), thetas)
        above = np.append(own + np.repeat(added, [1, dim]), rho)
        return np.clip(np.concatenate([own, *[above] * (count - 1), noise * count]), *bounds)

    def search(starts: Sequence[Array]) -> Array:
        settings = {"maxiter": 25, "ftol": 1e-4, "eps": 1e-4}
        tries = [starts[0]]
        if noisy and (starts[0][-count:-1] < _LOG_NOISES[1]).any():
            # The likelihood is flat in the logarithm of a tiny noise, so a hundredth is tried too.
            tries.append(np.concatenate([starts[0][:-count], [-2.0] * (count - 1), starts[0][-1:]]))
        results = [minimize(objective, one.clip(*bounds), bounds=bounds.T, options=settings) for one in tries]
        return min(results, key=lambda result: result.fun).x

    thetas = [
        *np.log10(np.outer(_SHRINKAGES, np.broadcast_to(theta, dim))),
        *np.outer(_LOG_THETAS, np.ones(dim)),
    ]
    noise_starts = [np.log10(model.options["noise0"]).tolist()] * noisy + _noises(noisy)
    starts = [
        start(*given) for given in product(thetas, (model.options["rho0"], 1.0), noise_starts, _LOG_ADDED)
    ]
    model._compute_K = covariance
    found = model._transform_optimizer_param(_resumed(vectors, "all", due, objective, starts, search))
    noises = found[-count:] if noisy else np.zeros(count)
    rows = np.insert(found, dim + 1, 0.0)[: count * (dim + 2)].reshape(count, dim + 2)
    unit = float(model.y_std[0]) ** 2
    return [
        Process(np.array(theta), unit * variance, unit * noise, rho)
        for (variance, *theta, rho), noise in zip(rows, noises, strict=True)
    ]


def _noises(noisy: bool) -> list[list[float]]:
    return [[noise] for noise in _LOG_NOISES] if noisy else [[]]


def _resumed(
    vectors: dict[str, list[float]],
    key: str,
    due: bool,
    objective: Callable[[Array], float],
    starts: Any,
    search: Callable[[Sequence[Array]], Array],
) -> Array:
    """The vector at `key` if it still serves, and otherwise the result of a search, which replaces it."""
    kept = [np.array(vectors[key])] if len(vectors.get(key, ())) == len(starts[0]) else []
    if kept and not due and objective(kept[0]) < 1e10:
        return kept[0]
    found = search(sorted([*kept, *starts], key=objective)[: 1 if kept else _COLD_SEARCHES])
    vectors[key] = found.tolist()
    return found

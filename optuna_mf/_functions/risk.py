"""An Optuna objective whose values and constraints are risk measures of a simulator's outputs."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

from optuna.study import StudyDirection
from optuna.trial import FixedTrial, Trial

from mfopt import RiskLimit
from mfopt._engine import RiskAnalysis
from optuna_mf._functions.trial import level_labels, report
from optuna_mf._internals import access
from optuna_mf._records.keys import MAXIMIZE
from optuna_mf._records.samples import keep_samples

Simulator = Callable[[Any, dict[str, float]], Any]


def risk_objective(
    simulate: Simulator,
    *,
    uncertain: Any,
    risk: Any,
    n_samples: int | Mapping[Any, int] = 20,
    limits: Sequence[RiskLimit] = (),
    executor: Executor | None = None,
    seed: int = 0,
) -> Callable[[Any], float | list[float]]:
    """An objective that runs ``simulate(trial, u)`` at `n_samples` scenarios and returns the risk.

    The study's directions say which tail is the bad one. Each trial keeps the user attributes
    "risk_error" (the objectives' standard errors) and "risk_samples" (``{"inputs": ..., "outputs": ...,
    "weights": ...}``; the scenarios favour the tails, hence the weights). A sample that raises or is
    not finite fails the trial as it would in any objective, and the samples so far are kept. Samples that
    would pass a database's 64 KB go on in "risk_samples:1" and so on, up to the number in its "parts".

    Args:
        simulate: Suggests its parameters from the trial, and finds a float for each uncertain input
            in `u`. Returns a float, a sequence or a mapping of named outputs.
        uncertain: A frozen `scipy.stats` distribution for each name, a `Correlated`, or a table of scenarios.
        risk: A measure of the first output; a list, of measures of the only output or of one measure
            for each output; or a mapping of an output's name or index to its measure or measures.
        n_samples: Simulations a trial, or a mapping of each level to that number, the top level last.
        limits: Risk constraints, set on the trial.
        executor: Runs a trial's samples in parallel. The first still runs here, to draw the
            parameters; the others get a `FixedTrial` with the same parameters and user attributes.
        seed: Fixes the scenarios, which are the same for every trial.

    Returns:
        The function to give to `study.optimize`.

    Example:
        >>> import mfopt, optuna, optuna_mf
        >>> from scipy import stats
        >>> def simulate(trial, u):
        ...     return (trial.suggest_float("x", -5, 5) - u["target"]) ** 2
        >>> uncertain = {"target": stats.norm(0, 2)}
        >>> objective = optuna_mf.risk_objective(simulate, uncertain=uncertain, risk=mfopt.Mean())
        >>> round(objective(optuna.trial.FixedTrial({"x": 1.0})), 2)
        5.0
    """
    analysis = RiskAnalysis(
        simulate,
        uncertain=uncertain,
        risk=risk,
        n_samples=n_samples,
        limits=limits,
        executor=executor,
        seed=seed,
    )
    return _RiskObjective(simulate, analysis)


risk_objective.__module__ = "optuna_mf"  # Pickles name it by its public path.


class _RiskObjective:
    """A class rather than a closure, so that it can be pickled for distributed studies."""

    def __init__(self, simulate: Simulator, analysis: RiskAnalysis) -> None:
        self._simulate, self._analysis = simulate, analysis
        # Remembered for a trial that has neither a study nor its directions, such as a `FixedTrial`.
        self._maximize = [False] * analysis.targets.n_objectives

    def __reduce__(self) -> tuple[Any, ...]:
        stored = self._analysis.dump()
        state = {"_simulate": self._simulate, "_analysis": stored, "_maximize": self._maximize}
        return partial(risk_objective, **stored["options"]), (self._simulate,), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _analysis=RiskAnalysis.load(state["_simulate"], state["_analysis"]))

    def __call__(self, trial: Any) -> float | list[float]:
        n = self._analysis.targets.n_objectives
        maximize = self._directions(trial)
        batch = self._sample(trial)
        if batch.exception is not None:
            raise batch.exception
        values, errors = (array.tolist() for array in self._analysis.estimate(batch, maximize))
        if batch.failure is None:
            names = [
                f"{limit.measure} of {limit.output} <= {limit.limit}"
                for limit in self._analysis.targets.limits
            ]
            for name, excess in dict(zip(names, values[n:], strict=True)).items():
                trial.set_constraint(name, excess)
            trial.set_user_attr("risk_error", errors[:n])
            variances = [error**2 for error in errors]
            by_name = dict(zip(names, variances[n:], strict=True))
            report(trial, variance=variances[:n], constraint_variance=by_name)
        return values[0] if n == 1 else values[:n]

    def _directions(self, trial: Any) -> list[bool]:
        if not isinstance(trial, Trial):
            return list(trial.system_attrs.get(MAXIMIZE, self._maximize))
        maximize = [direction == StudyDirection.MAXIMIZE for direction in trial.study.directions]
        if len(maximize) != len(self._maximize):
            raise ValueError(
                f"risk gives {len(self._maximize)} objective(s), but the study has {len(maximize)} "
                "direction(s); give create_study one direction for each measure."
            )
        self._analysis.check_directions(maximize)
        self._maximize = maximize
        if any(maximize):
            access.set_system_attr(trial.study, access.frozen(trial), MAXIMIZE, maximize)
        return maximize

    def _level(self, trial: Any) -> Any:
        self._analysis.check_levels(level_labels(trial) or ())
        return trial.user_attrs.get("fidelity")

    def _sample(self, trial: Any) -> Any:
        analysis, here = self._analysis, partial(self._simulate, trial)
        level = self._level(trial)
        batch = analysis.batch(level)
        try:
            batch.run(here, stop=1)
            # `suggest_fidelity` may only now have revealed a level that has other points.
            declared = self._level(trial)
            if batch.failure is None and analysis.count(declared) != analysis.count(level):
                keep_samples(trial, batch.record(), "risk_first_sample")
                batch = analysis.batch(declared)
            if analysis.executor is None:
                batch.run(here)
            else:
                elsewhere = partial(
                    _simulate_fixed, self._simulate, trial.params, trial.user_attrs, trial.number
                )
                batch.run(elsewhere, analysis.executor)
        finally:
            keep_samples(trial, batch.record())
        return batch


def _simulate_fixed(
    simulate: Simulator, params: dict[str, Any], user_attrs: dict[str, Any], number: int, u: dict[str, float]
) -> Any:
    """One sample on a worker, which a live trial, tied to its storage, cannot reach."""
    trial = FixedTrial(params, number)
    for key, value in user_attrs.items():
        trial.set_user_attr(key, value)
    return simulate(trial, u)

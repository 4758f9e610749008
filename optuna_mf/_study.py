"""What a user can ask of a study, and add to it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from optuna.distributions import BaseDistribution, check_distribution_compatibility
from optuna.study import Study
from optuna.trial import FixedTrial, TrialState, create_trial

from mfopt import Recommendation, Spending, Verification
from mfopt import _engine as engine
from mfopt._engine import Evaluation, Optimisation, column_names, final_state, plain_name, read_table
from optuna_mf import _storage
from optuna_mf._planner import is_answer, user_attrs
from optuna_mf._sampler import MFSampler
from optuna_mf._space import as_variable, distributions_of


def campaign_of(study: Study, *, store: bool = False) -> Optimisation:
    """A study that was loaded without its sampler is read with the levels and the budget that it stores."""
    if not isinstance(study, Study):
        raise TypeError(f"Expected an optuna.Study, but got {study!r}.")
    sampler = _storage.unwrap(study.sampler)[0]
    if not isinstance(sampler, MFSampler):
        sampler, store = MFSampler(), False
    settings, trials = sampler._planner.settings(study, store=store), _storage.all_trials(study)
    return sampler._planner.campaign(study, settings, trials, between_trials=not _storage.in_optimize(study))


def recommend(study: Study) -> Recommendation:
    """The model's choice of design, with its value and deviation, feasible with high probability.

    Unlike `study.best_trial`, it is not the luckiest of noisy values, and under `risk=` it is a nominal
    design with its risk. On a noise-free top level the two agree.
    """
    return engine.recommend(campaign_of(study))


def recommend_front(study: Study) -> list[Recommendation]:
    """`recommend` for several objectives: the designs on the model's front, by their first objective."""
    return engine.recommend_front(campaign_of(study))


def spending(study: Study) -> Spending:
    """What is spent and what is left."""
    return campaign_of(study).ledger.spending()


def verify(
    study: Study, objective: Callable[[Any], Any], n_runs: int, recommendation: Recommendation | None = None
) -> Verification:
    """Check a recommendation with `n_runs` top-level calls of `objective`, outside the study and its budget.

    Under `risk=` the calls cover the uncertain inputs and the tolerances. `objective` gets a `FixedTrial`.
    """
    campaign = campaign_of(study)
    singles = {
        name: trial.params[name]
        for trial in _storage.all_trials(study)
        for name, distribution in trial.distributions.items()
        if distribution.single()
    }

    def finished(run: Evaluation) -> Evaluation:
        trial = FixedTrial(singles | run.params)
        for key, value in user_attrs(campaign.settings, run.level, run.uncertain).items():
            trial.set_user_attr(key, value)
        try:
            result = objective(trial)
        except Exception as error:  # The other runs are paid for.
            campaign.warn("verify error", f"a checking run raised {error!r}.")
            return replace(run, state="failed")
        values = tuple(map(float, result if isinstance(result, Sequence) else [result]))
        return replace(
            run, state=final_state(values, trial.constraints), values=values, constraints=trial.constraints
        )

    return engine.verify(campaign, lambda runs: [finished(run) for run in runs], n_runs, recommendation)


def add_evaluations(
    study: Study,
    table: Any,
    distributions: Mapping[str, BaseDistribution],
    *,
    objectives: Sequence[str] | None = None,
    constraints: Sequence[str] | None = None,
    conditional: Collection[str] = (),
) -> int:
    """Add earlier runs from a data frame, free of cost, and return how many were new.

    The table has a column for each parameter and uncertain input, `fidelity` and `value`. Names and labels
    may differ in case and spaces. A row without a value is a failed run. If any cell is wrong, the error
    names it, and nothing is added.

    Args:
        study: A study whose sampler knows the levels.
        table: A pandas data frame.
        distributions: Each parameter's distribution, as the objective suggests it.
        objectives: The column of each objective. By default `value`, or `value_0`, `value_1` and so on.
        constraints: Columns named as in `trial.set_constraint`. By default, each `constraint_<name>`;
            the constraints that the study already has must be among them.
        conditional: Parameters whose cell is empty in the rows that do not use them.
    """
    campaign = campaign_of(study, store=True)
    variables = [as_variable(name, distribution) for name, distribution in distributions.items()]
    _check_compatible(study, distributions)
    columns = _constraint_columns(table, campaign) if constraints is None else {c: c for c in constraints}
    runs = read_table(
        table, campaign, variables, objectives=objectives, constraints=columns, conditional=conditional
    )
    trials = [
        create_trial(
            state=TrialState.COMPLETE if run.state == "done" else TrialState.FAIL,
            values=run.values or None,
            params=run.params,
            distributions={name: distributions[name] for name in run.params},
            user_attrs=user_attrs(campaign.settings, run.level, run.uncertain),
            system_attrs={_storage.IMPORTED: run.uncertain},
            constraints=run.constraints
            | ({} if is_answer(campaign.settings, run.level) else {_storage.NOT_AN_ANSWER: 1.0}),
        )
        for run in runs
    ]
    study.add_trials(trials)
    return len(trials)


def _check_compatible(study: Study, distributions: Mapping[str, BaseDistribution]) -> None:
    """A storage would notice only when some rows are already in."""
    for name, used in distributions_of(_storage.all_trials(study)).items():
        try:
            check_distribution_compatibility(used, distributions.get(name, used))
        except ValueError:
            raise ValueError(
                f"distributions[{name!r}] is {distributions[name]}, but the study has {used}; give the same."
            ) from None


def _constraint_columns(table: Any, campaign: Optimisation) -> dict[str, str]:
    """Each column `constraint_<name>`, by that name as the study spells it."""
    spelling = {plain_name(name): name for run in campaign.evaluations for name in run.constraints}
    found = {
        column.removeprefix("constraint_")
        for column in column_names(table)
        if column.startswith("constraint_")
    }
    # The study's constraints need their columns, or `best_trial` would take every row as feasible.
    return {spelling.get(name, name): f"constraint_{name}" for name in sorted(found | spelling.keys())}

"""Designs that pass through stages, as a user of either host sees them."""

import threading
import time
from dataclasses import dataclass, field

import numpy as np
import optuna
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

import optuna_mf
import pymoo_mf
from helpers import run
from mfopt import Strategy

STAGES = {"mesh": 2, "solve": 1, "refine": 4}  # Each costs what it adds, so the costs need not rise.
NAMES = list(STAGES)


OPTIONS = {"fidelities": STAGES, "staged": True}


@dataclass
class Chain:
    """A simulator that notes each design's stages, and what it was given to go on from."""

    fails: object = lambda x, stage: False
    stages: dict = field(default_factory=dict)
    handed: list = field(default_factory=list)  # (x, stage, the checkpoint received)

    def __call__(self, x, stage, checkpoint):
        self.stages.setdefault(x, []).append(stage)
        self.handed.append((x, stage, checkpoint))
        if self.fails(x, stage):
            return np.nan
        return (x - 0.3) ** 2 + 0.1 * (2 - NAMES.index(stage)) * np.sin(5 * x)

    def objective(self, trial):
        x, stage = trial.suggest_float("x", 0, 1), trial.user_attrs["fidelity"]
        previous = optuna_mf.previous_trial(trial)
        trial.set_user_attr("checkpoint", (x, stage))
        return self(x, stage, previous and tuple(previous.user_attrs["checkpoint"]))

    def problem(self):
        chain = self

        class Problem(ElementwiseProblem):
            def _evaluate(self, x, out, *args, **kwargs):
                x, stage, previous = float(x[0]), kwargs["fidelity"], kwargs["previous"]
                out["F"] = chain(x, stage, previous and tuple(previous.get("checkpoint")))
                out["checkpoint"] = np.array([x, stage], dtype=object)

        return Problem(n_var=1, xl=0.0, xu=1.0)

    def optimise(self, host, **options):
        """The spending and the best value."""
        if host == "pymoo":
            result = minimize(self.problem(), pymoo_mf.MFAlgorithm(**options), seed=0)
            return pymoo_mf.spending(result), result.F[0]
        study = new_study(**options)
        study.optimize(self.objective)
        return optuna_mf.spending(study), study.best_value

    def check(self, spending, budget):
        """Stages ran once each and in order, from the stage before, and only they were paid for."""
        assert all(stages == NAMES[: len(stages)] for stages in self.stages.values())
        for x, stage, checkpoint in self.handed:
            assert checkpoint == (None if stage == NAMES[0] else (x, NAMES[NAMES.index(stage) - 1]))
        assert spending.spent == sum(STAGES[stage] for _, stage, _ in self.handed) <= budget
        assert spending.runs["refine"] > 0


def new_study(**options):
    return optuna.create_study(sampler=optuna_mf.MFSampler(seed=0, **options))


@pytest.mark.parametrize(("host", "strategy"), [("optuna", None), ("pymoo", None), ("optuna", "garland2020")])
def test_stages_run_in_order_and_are_paid_once(host, strategy):
    chain = Chain()
    spending, best = chain.optimise(host, budget=48, strategy=strategy, **OPTIONS)
    chain.check(spending, 48)
    assert spending.left < 7
    assert best < 2e-3


@pytest.mark.parametrize("budget", [7, 12, 13.5])
def test_a_tight_budget_still_finishes_a_design(host, budget):
    chain = Chain()
    chain.check(chain.optimise(host, budget=budget, **OPTIONS)[0], budget)


def test_a_budget_below_one_whole_chain_is_refused(host):
    chain = Chain()
    with pytest.raises(ValueError, match="budget=6 cannot pay for one top-level evaluation, which costs 7"):
        chain.optimise(host, budget=6, **OPTIONS)
    assert not chain.handed


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("failing", NAMES)
def test_a_failed_stage_ends_its_design(host, failing):
    chain = Chain(fails=lambda x, stage: stage == failing and x > 0.45)
    spending, _ = chain.optimise(host, budget=45, **OPTIONS)
    chain.check(spending, 45)
    failed = [stages for x, stages in chain.stages.items() if x > 0.45 and failing in stages]
    assert failed
    assert all(stages[-1] == failing for stages in failed)


@pytest.mark.parametrize("strategy", [None, "garland2020"])
def test_a_batch_never_holds_two_stages_of_one_design(strategy):
    chain = Chain()
    algorithm = pymoo_mf.MFAlgorithm(budget=50, batch_size=4, seed=0, strategy=strategy, **OPTIONS).setup(
        chain.problem()
    )
    sizes = []
    while algorithm.has_next():
        batch = algorithm.ask()
        sizes.append(len(batch))
        assert len({individual.X[0] for individual in batch}) == len(batch)
        algorithm.evaluator.eval(algorithm.problem, batch)
        algorithm.tell(batch)
    chain.check(pymoo_mf.spending(algorithm.result()), 50)
    assert max(sizes) == 4


def test_trials_told_out_of_order():
    chain, rng = Chain(), np.random.default_rng(0)
    study = new_study(budget=40, strategy="garland2020", **OPTIONS)
    running = []
    while not optuna_mf.spending(study).finished or running:
        while len(running) < 3:
            trial = study.ask()
            try:
                running.append((trial, chain.objective(trial)))
            except optuna_mf.BudgetSpent:
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        if not running:
            break
        study.tell(*running.pop(rng.integers(len(running))))
    chain.check(optuna_mf.spending(study), 40)


@pytest.mark.parametrize("budget", [7, 30])
def test_threads_finish_the_designs_that_they_start(budget):
    chain, study, lock = Chain(), new_study(budget=budget, **OPTIONS), threading.Lock()

    def objective(trial):
        with lock:
            value = chain.objective(trial)
        time.sleep(0.02)  # so that others ask while this stage is under way
        return value

    study.optimize(objective, n_jobs=3)
    chain.check(optuna_mf.spending(study), budget)


def test_an_enqueued_design_goes_through_all_stages():
    chain, study = Chain(), new_study(budget=21, **OPTIONS)
    study.enqueue_trial({"x": 0.25})
    study.optimize(chain.objective)
    assert chain.stages[0.25] == NAMES
    chain.check(optuna_mf.spending(study), 21)


def test_a_parallel_start_design_is_no_larger_than_a_serial_one():
    def start(situation):
        return [(np.array([x]), situation.top) for x in (0.1, 0.5, 0.9)]

    def acquisition(situation):
        raise LookupError("the start design is over")

    chain, strategy = Chain(), Strategy(start=start, acquisition=acquisition, staged=True)
    algorithm = pymoo_mf.MFAlgorithm(STAGES, strategy=strategy, budget=100, seed=0).setup(chain.problem())

    def finish(batch):
        algorithm.tell(algorithm.evaluator.eval(algorithm.problem, batch))

    _, _, last = algorithm.ask(), algorithm.ask(), algorithm.ask()
    finish(last)  # It overtakes the other two.
    finish(algorithm.ask())
    finish(algorithm.ask())
    assert chain.stages == {0.9: NAMES}
    with pytest.raises(LookupError):
        algorithm.ask()


def test_stages_with_constraints_and_two_objectives(host):
    def simulate(x, stage):
        error = 0.05 * (2 - NAMES.index(stage))
        return x[0] + error, 1 - x[0] + x[1] ** 2 - error, 0.2 - x[0] + error

    done = run(host, simulate, 2, n_obj=2, n_constr=1, budget=45, **OPTIONS)
    paid = sum(STAGES[stage] for stage in done.levels)
    assert 45 - sum(STAGES.values()) < paid == done.plugin.spending(done.subject).spent <= 45
    assert len(done.best[0]) >= 2
    assert (done.best[0][:, 0] >= 0.2).all()


@pytest.mark.filterwarnings("error::mfopt.MFWarning")
def test_a_first_stage_that_gives_only_constraints_leads_on(host):
    def simulate(x, stage):
        return np.nan if stage == "mesh" else x[0], 0.2 - x[0]

    done = run(host, simulate, 1, n_constr=1, budget=40, **OPTIONS)
    assert done.levels[:3] == NAMES
    assert done.best[1][0, 0] == pytest.approx(0.2, abs=0.02)
    check = done.plugin.verify(done.subject, *([done.objective] if host == "optuna" else []), 1)
    assert check.values == (done.best[1][0, 0],)


def test_a_stage_that_gives_only_constraints_hands_on_its_checkpoint():
    chain, study = Chain(fails=lambda x, stage: stage == "mesh"), new_study(budget=14, **OPTIONS)

    def objective(trial):
        trial.set_constraint("skew", -1.0)
        return chain.objective(trial)

    study.optimize(objective)
    chain.check(optuna_mf.spending(study), 14)
    optuna_mf.verify(study, objective, 1, {"x": 0.25})
    assert [checkpoint for *_, checkpoint in chain.handed[-3:]] == [None, (0.25, "mesh"), (0.25, "solve")]

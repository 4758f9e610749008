"""A network trained in stages: a design that earns more epochs goes on from its checkpoint."""

import argparse
import math
import pickle
import tempfile
from pathlib import Path

import optuna
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from simulators.digit_network import new_network, train

import optuna_mf
import pymoo_mf

# Each stage is named for the epochs reached, and costs the epochs that it adds.
STAGES = {3: 3, 10: 7, 40: 30}


def run_stage(epochs, rate, penalty, checkpoint, folder):
    """The log loss after this stage, and the path of its checkpoint."""
    network = pickle.loads(Path(checkpoint).read_bytes()) if checkpoint else new_network(rate, penalty)
    loss = train(network, epochs)
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
        pickle.dump(network, file)
    return loss, file.name


def with_optuna(folder, budget, seed, strategy):
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-4, 1e-1, log=True)
        penalty = trial.suggest_float("penalty", 1e-4, 10, log=True)
        previous = optuna_mf.previous_trial(trial)
        checkpoint = previous.user_attrs["checkpoint"] if previous else None
        loss, checkpoint = run_stage(trial.user_attrs["fidelity"], rate, penalty, checkpoint, folder)
        trial.set_user_attr("checkpoint", checkpoint)
        return loss

    sampler = optuna_mf.MFSampler(STAGES, staged=True, budget=budget, seed=seed, strategy=strategy)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective)
    show("Optuna", study.best_value, **study.best_params, spending=optuna_mf.spending(study))


def with_pymoo(folder, budget, seed, strategy):
    class Network(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            previous = kwargs["previous"]
            checkpoint = previous.get("checkpoint") if previous else None
            out["F"], out["checkpoint"] = run_stage(kwargs["fidelity"], *10**x, checkpoint, folder)

    algorithm = pymoo_mf.MFAlgorithm(STAGES, staged=True, budget=budget, strategy=strategy)
    result = minimize(Network(n_var=2, xl=[-4, -4], xu=[-1, 1]), algorithm, seed=seed)
    show("pymoo", result.F[0], *10**result.X, spending=pymoo_mf.spending(result))


def show(host, log_loss, rate, penalty, spending):
    print(f"{host}: held-out cross-entropy {math.exp(log_loss):.3f}, cost spent {spending.spent:g}")
    print(f"  learning rate {rate:.3g}, weight penalty {penalty:.3g}")
    print("  " + ", ".join(f"{count} reached {epochs} epochs" for epochs, count in spending.runs.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=400, help="in epochs; a full training takes 40")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--strategy", choices=["default", "garland2020"], default="default")
    options = vars(parser.parse_args())
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        with_optuna(folder, **options)
        with_pymoo(folder, **options)

"""Residuals in Optuna: a cell's parameters from one discharge, with PyBaMM's SPMe under its DFN."""

import os
from functools import cache

import numpy as np
import optuna

from optuna_mf import MFSampler, report, spending

os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")

MODELS = {"SPMe": 1, "DFN": 8}
SECONDS = np.arange(0, 1801, 20)
RANGES = {
    "Negative particle diffusivity [m2.s-1]": (5e-15, 1e-13),
    "Positive particle diffusivity [m2.s-1]": (1e-15, 2e-14),
    "Contact resistance [Ohm]": (0.001, 0.03),
}
TRUE = dict(zip(RANGES, (1.2e-14, 7e-15, 0.011), strict=True))  # These stand for the cell on your bench.


@cache
def simulation(model):
    import pybamm

    cell = pybamm.ParameterValues("Chen2020")
    cell.update(
        dict.fromkeys(RANGES, "[input]") | {"Current function [A]": 5, "Lower voltage cut-off [V]": 2}
    )
    equations = getattr(pybamm.lithium_ion, model)({"contact resistance": "true"})
    return pybamm.Simulation(equations, parameter_values=cell)


def voltage(model, parameters):
    solution = simulation(model).solve([0, SECONDS[-1]], t_interp=SECONDS, inputs=parameters)
    return solution["Voltage [V]"](SECONDS)  # It is NaN beyond the cut-off, which fails the trial.


def main(budget=60.0, seed=0):
    measured = voltage("DFN", TRUE) + np.random.default_rng(0).normal(0, 5e-4, len(SECONDS))

    def objective(trial):
        parameters = {name: trial.suggest_float(name, *ends, log=True) for name, ends in RANGES.items()}
        millivolts = 1000 * (voltage(trial.user_attrs["fidelity"], parameters) - measured)
        report(trial, residuals=millivolts)
        return np.sqrt(np.mean(millivolts**2))

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=MFSampler(MODELS, budget=budget, seed=seed))
    study.optimize(objective)
    print(f"The misfit is {study.best_value:.2f} mV, where the noise is 0.5, after {spending(study).runs}.")
    for name, value in study.best_params.items():
        print(f"{name}: {value:.3g}, and truly {TRUE[name]:.3g}")


if __name__ == "__main__":
    main()

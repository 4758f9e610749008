"""Calibrations: the cost to fit a simulator's parameters to measurements, with and without the residuals.

The cheap level has a long time step or a coarse grid. The measurements are the top level's, with 1% of noise.
A study has solved its problem once a top-level misfit is within 5% of the least, which SciPy finds from the
true parameters. DFO-LS needs ``pip install ".[peers]"``.
"""

import argparse
import contextlib
from functools import cache

import numpy as np
import optuna
from scipy.linalg import solve_banded
from scipy.optimize import least_squares

import optuna_mf
from benchmarks.comparison.functions import scale
from benchmarks.comparison.limits import COSTS, report_costs
from benchmarks.comparison.meter import Finished
from benchmarks.comparison.optimisers import MAX_EVALUATIONS, optuna_sampler

READINGS = 20


def _marched(rates, state, end, steps):
    """Heun's method; the state at evenly spaced times."""
    state, step, states = np.array(state, dtype=float), end / steps, []
    for k in range(steps):
        first = rates(k * step, state)
        state = state + step / 2 * (first + rates((k + 1) * step, state + step * first))
        states.append(state)
    return np.array(states[steps // READINGS - 1 :: steps // READINGS])


def epidemic(u, steps):
    """The infected and the recovered, from the rates of contact, incubation, recovery and relapse."""
    contact, onset, recovery, relapse = scale(
        u, np.array([0.5, 0.2, 0.1, 0]), np.array([1.2, 0.6, 0.3, 0.05])
    )

    def rates(_, state):
        well, exposed, ill, immune = state
        flows = np.array([contact * well * ill, onset * exposed, recovery * ill, relapse * immune])
        return np.roll(flows, 1) - flows

    return _marched(rates, [0.98, 0, 0.02, 0], 40, steps)[:, 2:].ravel()


def mount(u, steps):
    """A stiffening engine mount's motion, from its damping, its two stiffnesses, a force and a velocity."""
    damping, linear, cubic, force, kick = scale(
        u, np.array([0.1, 0.8, 0, 0.2, -0.5]), np.array([0.6, 1.6, 1, 1, 0.5])
    )

    def rates(time, state):
        place, speed = state
        return np.array(
            [speed, force * np.cos(0.7 * time) - damping * speed - linear * place - cubic * place**3]
        )

    return _marched(rates, [0.5, kick], 8, steps)[:, 0]


def wall(u, cells):
    """The temperatures in a wall that makes heat, from its conductivity at five depths and a heat loss."""
    faces = (
        np.exp(np.interp(np.linspace(0, 1, cells + 1), np.linspace(0, 1, 5), scale(u[:5], -1, 1))) * cells**2
    )
    faces[[0, -1]] *= 2
    diagonal = faces[:-1] + faces[1:] + scale(u[5], 0, 8)
    bands = np.array([np.append(0, -faces[1:-1]), diagonal, np.append(-faces[1:-1], 0)])
    loads = np.column_stack([np.full(cells, 8.0), faces[0] * np.eye(cells)[0]])
    middles, gauges = (np.arange(cells) + 0.5) / cells, np.linspace(0.08, 0.92, READINGS)
    return np.ravel([np.interp(gauges, middles, field) for field in solve_banded((1, 1), bands, loads).T])


MODELS = {
    "epidemic4": (epidemic, 4, (20, 400)),
    "mount5": (mount, 5, (20, 400)),
    "wall6": (wall, 6, (6, 120)),
}


class Meter:
    """Each seed has its own true parameters and its own noise."""

    def __init__(self, name: str, seed: int):
        self._model, self.dim, self._resolutions = MODELS[name]
        self.budget, self.spent, self.solved = 20 + 5 * self.dim, 0.0, False
        rng = np.random.default_rng(seed)
        truth = rng.uniform(0.1, 0.9, self.dim)
        exact = self._model(truth, self._resolutions[1])
        self._measured = exact + 0.01 * exact.std() * rng.normal(size=len(exact))
        least = least_squares(lambda u: self._residuals(u, 1), truth, bounds=(0, 1)).fun
        self._target = 1.05 * np.linalg.norm(least)

    def _residuals(self, u, level: int) -> np.ndarray:
        return self._model(np.clip(u, 0, 1), self._resolutions[level]) - self._measured

    def __call__(self, u, level: int) -> np.ndarray:
        if self.spent + COSTS[level] > self.budget + 1e-9:
            raise Finished
        self.spent += COSTS[level]
        residuals = self._residuals(u, level)
        if level and np.linalg.norm(residuals) <= self._target:
            self.solved = True
            raise Finished
        return residuals


def _study(meter: Meter, seed: int, *, reports: bool) -> None:
    def objective(trial):
        u = [trial.suggest_float(f"u{i}", 0, 1) for i in range(meter.dim)]
        residuals = meter(u, trial.user_attrs["fidelity"])
        if reports:
            optuna_mf.report(trial, residuals=residuals)
        return residuals @ residuals

    sampler = optuna_sampler("optuna_mf", seed, fidelities=dict(enumerate(COSTS)), budget=meter.budget)
    optuna.create_study(sampler=sampler).optimize(objective, MAX_EVALUATIONS)


def _dfo_ls(meter: Meter, levels: tuple[int, ...]) -> None:
    import dfols

    u, box = np.full(meter.dim, 0.5), (np.zeros(meter.dim), np.ones(meter.dim))
    for level, first in zip(levels, (0.2, 0.05), strict=False):
        at = cache(lambda u, level=level: meter(u, level))
        last = 1e-6 if level else 3e-3
        u = dfols.solve(lambda u, at=at: at(tuple(u)), u, bounds=box, rhobeg=first, rhoend=last).x


OPTIMISERS = {
    "mf_residuals": lambda meter, seed: _study(meter, seed, reports=True),
    "optuna_mf": lambda meter, seed: _study(meter, seed, reports=False),
    "DFO-LS": lambda meter, seed: _dfo_ls(meter, (1,)),
    "DFO-LS_by_hand": lambda meter, seed: _dfo_ls(meter, (0, 1)),
}


def solve(optimiser: str, problem: str, seed: int) -> dict:
    meter = Meter(problem, seed)
    with contextlib.suppress(Finished):
        OPTIMISERS[optimiser](meter, seed)
    return {"cost": meter.spent if meter.solved else meter.budget, "solved": meter.solved}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.comparison.calibration", description=__doc__)
    parser.add_argument("--optimisers", nargs="+", choices=OPTIMISERS, default=list(OPTIMISERS))
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    report_costs(solve, args.optimisers, list(MODELS), args.seeds)


if __name__ == "__main__":
    main()

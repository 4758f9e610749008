"""`sampling=` and `x0=`: the user's own designs, and the results that some of them come with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from mfopt._engine import Evaluation, Params, Settings, Warner, brief
from pymoo_mf._records.individuals import Records
from pymoo_mf._records.notes import noted


def read_guesses(
    x0: Any, sampling: Any, records: Records, settings: Settings, warn: Warner
) -> tuple[list[Params], list[Evaluation]]:
    """The designs that are still to be evaluated, and the evaluations that came finished."""
    space, guesses, earlier = records.space, [], []
    for name, given in (("x0", x0), ("sampling", sampling)):
        for individual in _individuals(name, given, records.problem, settings.seed):
            design = space.checked(name, individual.X)
            if (
                callable(given)
                and np.asarray(individual.X).dtype.kind in "biu"
                and space.space.continuous.all()
            ):
                warn(
                    "drawn type",
                    f"{name}= draws bits or whole numbers, but the problem's variables are real, and will "
                    "take fractions. If they must not, give the problem vtype=bool or vtype=int.",
                )
            if (run := _earlier(design, individual, records, settings, warn)) is not None:
                earlier.append(run)
                continue
            design = space.space.repair([design])[0] if space.space.repair else design
            replace(space.space, allowed=None).check_guess(design)
            if space.admits(design):
                guesses.append(design)
            elif not callable(given):
                warn(
                    "guess",
                    f"allowed= refuses {brief(individual.X)} of {name}=, so such designs are left out.",
                )
    costs = settings.levels.costs
    if costs and settings.budget and len(guesses) > 1 and len(guesses) * costs[0] > settings.budget / 2:
        warn(
            "many guesses",
            f"the {len(guesses)} designs of sampling= take over half of the budget, and leave little "
            "for the search. Give only those that you believe in; no population is needed.",
        )
    return guesses, earlier


def _individuals(name: str, given: Any, problem: Any, seed: int) -> list[Individual]:
    if given is None:
        return []
    if isinstance(given, type):
        raise TypeError(f"{name} is the class {given.__name__}; give an instance, {given.__name__}().")
    if callable(given):  # There is no population size, so it draws the fewest designs that span the space.
        given = given(problem, problem.n_var + 1, random_state=np.random.default_rng(seed))
    if isinstance(given, Individual | Mapping) or not np.iterable(given):
        given = [given]
    entries = list(given)
    if not isinstance(given, Population) and entries and all(map(np.isscalar, entries)):
        entries = [[entry] for entry in entries] if problem.n_var == 1 else [entries]
    return [entry if isinstance(entry, Individual) else Individual(X=entry) for entry in entries]


def _earlier(
    design: Params, individual: Individual, records: Records, settings: Settings, warn: Warner
) -> Evaluation | None:
    """None unless the individual is evaluated, and says at which level and uncertain inputs."""
    if individual.F is None or not np.size(individual.F):
        return None
    label, uncertain = noted(individual, "fidelity"), noted(individual, "uncertain")
    names = settings.uncertain_names
    levels = settings.levels
    placed = records.is_label(label) if len(levels) > 1 or label is not None else True
    # Under risk, `F` may be a risk and not one simulation, unless the individual has its inputs.
    known = (
        not uncertain if settings.direct else isinstance(uncertain, Mapping) and set(uncertain) == set(names)
    )
    if not placed or not known:
        warn(
            "guess level",
            "some evaluated individuals of sampling= or x0= lack this study's 'fidelity' or 'uncertain', "
            "so their designs are evaluated again. To keep their results, set these on them.",
        )
        return None
    run = Evaluation(design, levels.top, uncertain=dict.fromkeys(names, 0.0), imported=True)
    told = Individual(X=individual.X, F=individual.F, G=individual.G, H=individual.H, uncertain=uncertain)
    told.set_by_dict(fidelity=levels.label(run) if label is None else label)
    told.set_by_dict(
        **{key: individual.get(key) for key in ("F_variance", "G_variance", "dF", "dG", "dH", "residuals")}
    )
    return replace(records.finished(run, told), cost=None)

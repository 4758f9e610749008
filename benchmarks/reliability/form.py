"""The usual way to a reliable design: OpenTURNS's FORM inside SciPy's SLSQP, on the fine level alone.

Each FORM search starts from the last design point, a reliability index gets its slope from that point alone,
and a simulation that is asked for twice is paid for once.
"""

from functools import cache

import numpy as np
from scipy import stats
from scipy.optimize import minimize

from mfopt import Quantile

_STEP = 1e-6


def reliability_index(limit):
    """That of a linear limit state which just meets the limit."""
    score = stats.norm.isf(limit.tail)
    return score if isinstance(limit, Quantile) else stats.norm.pdf(score) / limit.tail


def solve(problem, start):
    """The design that FORM holds to be best, from a start on the unit box; and its number of simulations."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    low, high = np.transpose(list(problem.bounds.values()))
    origin, wanted = (0.0,) * problem.n_inputs, reliability_index(problem.limit)

    def design(unit):
        return dict(zip(problem.bounds, (low + np.multiply(unit, high - low)).tolist(), strict=True))

    @cache
    def simulated(unit, scores):
        return problem.fine(design(unit), *problem.scenarios(np.array(scores)))

    def slopes(function, at):
        moved = [tuple(np.add(at, step)) for step in _STEP * np.diag(np.where(np.array(at) > 0.5, -1, 1))]
        return np.array([(function(one) - function(at)) / (one[k] - at[k]) for k, one in enumerate(moved)])

    starts = dict.fromkeys(simulated(tuple(start), origin)[1], origin)

    @cache
    def index_and_slopes(unit, name):
        def excess(scores):
            return float(simulated(unit, tuple(scores))[1][name])

        function = ot.PythonFunction(
            len(origin),
            1,
            lambda z: [excess(z)],
            gradient=lambda z: slopes(excess, tuple(z))[:, None].tolist(),
        )
        outcome = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(len(origin))))
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(starts[name])
        solver.setMaximumAbsoluteError(1e-2)
        solver.setMaximumRelativeError(1e-2)
        solver.setMaximumResidualError(1e-3)
        solver.setMaximumConstraintError(1e-3)
        analysis = ot.FORM(solver, ot.ThresholdEvent(outcome, ot.Greater(), 0.0))
        try:
            analysis.run()
            point = starts[name] = tuple(analysis.getResult().getStandardSpaceDesignPoint())
        except Exception:  # No design point is within reach, so the last one serves to first order.
            point = starts[name]
        gradient = slopes(excess, point)
        steepness = np.linalg.norm(gradient) or 1e-12
        by_design = slopes(lambda moved: simulated(moved, point)[1][name], unit)
        return (gradient @ point - excess(point)) / steepness, -by_design / steepness

    def cost(unit):
        return simulated(tuple(unit), origin)[0] / problem.optimum

    limits = [
        {
            "type": "ineq",
            "fun": lambda unit, name=name: index_and_slopes(tuple(unit), name)[0] - wanted,
            "jac": lambda unit, name=name: index_and_slopes(tuple(unit), name)[1],
        }
        for name in starts
    ]
    found = minimize(
        cost,
        start,
        jac=lambda unit: slopes(cost, tuple(unit)),
        method="SLSQP",
        bounds=[(0, 1)] * len(low),
        constraints=limits,
        options={"ftol": 1e-4, "maxiter": 30},
    )
    return design(found.x), simulated.cache_info().currsize

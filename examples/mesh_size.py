"""Fidelity as a number in pymoo: the optimiser picks the mesh for each finite-element solve of a bracket."""

from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from simulators.steel_bracket import deflection

from mfopt import FidelityRange
from pymoo_mf import MFAlgorithm, ProgressBar, summary

# It counts the elements across the arm. The finest mesh costs 1.
ELEMENTS = FidelityRange(2, 24, cost=lambda count: (count / 24) ** 2)


class Bracket(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        shape = {"slope": x[0], "taper": x[1], "belly": x[2]}
        out["F"] = deflection(kwargs["fidelity"], force=10_000, direction=45, **shape)


def main(budget=8.0, seed=0):
    problem = Bracket(n_var=3, xl=[10, 0.1, -0.2], xu=[35, 1.2, 0.6])
    result = minimize(problem, MFAlgorithm(ELEMENTS, budget=budget), seed=seed, callback=ProgressBar())
    print(summary(result))


if __name__ == "__main__":
    main()

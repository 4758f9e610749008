"""Sampled risk in pymoo: a steel bracket under a load of uncertain size and direction, on two meshes.

It minimises the 0.95-superquantile of the deflection, which is its mean over the worst 5% of loads.
"""

from pymoo.optimize import minimize
from scipy import stats
from simulators.steel_bracket import deflection

from mfopt import Superquantile
from pymoo_mf import MFAlgorithm, ProgressBar, RiskProblem

MESHES = {"coarse": 1, "fine": 10}  # These are the costs of a design with all its samples.
LOAD = {"force": stats.lognorm(0.2, scale=10_000), "direction": stats.norm(25, 12)}


def simulate(x, load, mesh):
    return deflection(mesh, slope=x[0], taper=x[1], belly=x[2], **load)


def main(budget=150.0, samples=20, seed=0):
    problem = RiskProblem(
        simulate,
        n_var=3,
        xl=[10, 0.1, -0.2],
        xu=[35, 1.2, 0.6],
        uncertain=LOAD,
        risk=Superquantile(0.95),
        n_samples=samples,
    )
    result = minimize(problem, MFAlgorithm(MESHES, budget=budget), seed=seed, callback=ProgressBar())
    print(f"The superquantile is {result.F[0]:.3f} mm for the slope, taper and belly {result.X.round(3)}.")


if __name__ == "__main__":
    main()

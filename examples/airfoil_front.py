"""Two objectives in pymoo: an airfoil's front of drag against thickness, in gusts.

The drag is the mean over the worst 10% of angles of attack, and the mean lift must reach a required value.
"""

from pymoo.core.variable import Real
from pymoo.optimize import minimize
from scipy import stats
from simulators.neural_airfoil import aerodynamics

from mfopt import Mean, RiskLimit, Superquantile
from pymoo_mf import MFAlgorithm, RiskProblem, recommend_front

NETWORKS = {"xsmall": 1, "xxxlarge": 20}  # These are the costs of a design with all its samples.
VARIABLES = {
    "thickness": Real(bounds=(0.1, 0.2)),
    "front_camber": Real(bounds=(0, 0.15)),
    "rear_camber": Real(bounds=(0, 0.25)),
    "rear_fullness": Real(bounds=(0.5, 2)),
}
REQUIRED_LIFT = 0.6


def simulate(design, gust, network):
    drag, lift = aerodynamics(network, **design, angle=gust["angle"])
    return {"drag": drag, "thinness": -design["thickness"], "missing_lift": REQUIRED_LIFT - lift}


def main(budget=400.0, samples=16, seed=0):
    problem = RiskProblem(
        simulate,
        vars=VARIABLES,
        uncertain={"angle": stats.norm(2, 0.7)},
        risk={"drag": Superquantile(0.9), "thinness": Mean()},
        limits=[RiskLimit(Mean(), 0, output="missing_lift")],
        n_samples=samples,
    )
    result = minimize(problem, MFAlgorithm(NETWORKS, budget=budget), seed=seed)
    for point in recommend_front(result):
        print(f"{point.values[0]:.1f} drag counts at a thickness of {point.params['thickness']:.1%}")


if __name__ == "__main__":
    main()

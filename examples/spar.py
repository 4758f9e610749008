"""Gradients in pymoo: the lightest wing spar, from an OpenMDAO model with total derivatives on two meshes."""

import numpy as np
import openmdao.api as om
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

from pymoo_mf import MFAlgorithm, spending

ELEMENTS = {10: 1, 200: 20}  # Each mesh has its cost.
STATIONS = 12  # The height is set at so many, and is linear between them.
LENGTH, WIDTH, MODULUS, DENSITY, ROOT_LIFT, MOST_SAG = 5.0, 0.04, 70e9, 2700, 2000.0, 0.25


class Heights(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("middles")

    def setup(self):
        middles, stations = self.options["middles"], np.linspace(0, LENGTH, STATIONS)
        self.weights = np.transpose([np.interp(middles, stations, unit) for unit in np.eye(STATIONS)])
        self.add_input("design", shape=STATIONS)
        self.add_output("height", shape=len(middles))
        self.declare_partials("height", "design", val=self.weights)

    def compute(self, inputs, outputs):
        outputs["height"] = self.weights @ inputs["design"]


def spar(count):
    """The tip's deflection under an elliptic lift, by the unit-load method."""
    step = LENGTH / count
    middles = step * (np.arange(count) + 0.5)
    lift = ROOT_LIFT * np.sqrt(1 - (middles / LENGTH) ** 2) * step
    moment = np.maximum(middles - middles[:, None], 0) @ lift
    work = {"val": 12 * moment * (LENGTH - middles) * step / (MODULUS * WIDTH)}
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("heights", Heights(middles=middles), promotes=["*"])
    formulas = [f"mass = {DENSITY * WIDTH * step} * sum(height)", f"sag = sum(work / height**3) - {MOST_SAG}"]
    problem.model.add_subsystem(
        "beam", om.ExecComp(formulas, height=np.ones(count), work=work, do_coloring=False), promotes=["*"]
    )
    problem.setup(mode="rev")
    return problem


class Spar(ElementwiseProblem):
    def __init__(self):
        super().__init__(n_var=STATIONS, n_ieq_constr=1, xl=0.02, xu=0.2)
        self.meshes = {count: spar(count) for count in ELEMENTS}

    def _evaluate(self, x, out, *args, **kwargs):
        model = self.meshes[kwargs["fidelity"]]
        model["design"] = x
        model.run_model()
        totals = model.compute_totals(["mass", "sag"], ["design"])
        out["F"], out["G"] = model["mass"].copy(), model["sag"].copy()
        out["dF"], out["dG"] = totals["mass", "design"].copy(), totals["sag", "design"].copy()


def main(budget=160.0, seed=0):
    result = minimize(Spar(), MFAlgorithm(ELEMENTS, budget=budget), seed=seed)
    print(f"The spar weighs {result.F[0]:.2f} kg, after {spending(result).runs} analyses by mesh.")
    print("Its heights in mm, from the root:", (1000 * result.X).round())


if __name__ == "__main__":
    main()

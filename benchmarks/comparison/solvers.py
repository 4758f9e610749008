"""Other people's solvers: XFOIL (`apt install xfoil`) above NeuralFoil, and FLORIS (`pip install floris`)."""

import functools
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.comparison.functions import scale

REYNOLDS = 2e5
TURBINES = {
    "layout_x": np.tile(630 * np.arange(5), 2),
    "layout_y": [0, 20, -10, 30, 0, 380, 350, 400, 360, 420],
}
WAKE_EFFECTS = ("secondary_steering", "yaw_added_recovery", "transverse_velocities")


def naca_section(u, solver):
    """Minus the lift-to-drag ratio of a four-digit NACA section; NaN where XFOIL does not converge.

    ``u`` sets the camber, its place along the chord, the thickness and the angle of attack.
    """
    camber, place, thickness, angle = scale(u, (0, 0.25, 0.07, 0), (0.08, 0.75, 0.18, 9))
    x = np.sin(np.linspace(0, np.pi / 2, 70)) ** 2
    skin = 5 * thickness * (0.2969 * np.sqrt(x) + np.polyval([-0.1015, 0.2843, -0.3516, -0.126, 0], x))
    line = camber * (1 - ((x - place) / np.where(x < place, place, 1 - place)) ** 2)
    outline = np.column_stack([np.append(x[::-1], x[1:]), np.append((line + skin)[::-1], (line - skin)[1:])])
    lift, drag = (_xfoil if solver == "xfoil" else _neuralfoil)(outline, angle)
    return -lift / drag


def _neuralfoil(outline, angle):
    from neuralfoil import get_aero_from_coordinates

    result = get_aero_from_coordinates(outline, alpha=angle, Re=REYNOLDS, model_size="xxsmall")
    return result["CL"].item(), result["CD"].item()


def _xfoil(outline, angle):
    no_graphics = ["PLOP", "G F", ""]
    analysis = ["OPER", f"VISC {REYNOLDS:g}", "ITER 60", f"ALFA {angle:.5f}", ""]
    script = "\n".join([*no_graphics, "LOAD section.dat", "PANE", *analysis, "QUIT", ""])
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "section.dat", outline, fmt="%.7f", header="section", comments="")
        try:
            done = subprocess.run(
                ["xfoil"], input=script, cwd=folder, capture_output=True, text=True, timeout=10
            )
        except subprocess.TimeoutExpired:
            return np.nan, np.nan
    last = {name: float(value) for name, value in re.findall(r" (C[LD]) = *(-?\d+\.\d+)", done.stdout)}
    residuals = re.findall(r"rms: *(\d\.\d+E[-+]\d+)", done.stdout)
    if "CD" not in last or not residuals or float(residuals[-1]) >= 1e-4:
        return np.nan, np.nan
    return last["CL"], last["CD"]


def wind_farm(u, fine):
    """Minus the mean power in MW of two rows of five turbines. ``u`` yaws all but the last of each row.

    The fine level has nine points a rotor, three wind directions and the secondary effects of yaw.
    """
    model = _floris(fine)
    yaw = np.pad(scale(u, -30, 30).reshape(2, 4), ((0, 0), (0, 1))).ravel()
    model.set_operation(yaw_angles=np.tile(yaw, (model.n_findex, 1)))
    model.run()
    return -model.get_farm_power().mean() / 1e6


@functools.cache
def _floris(fine):
    from floris import FlorisModel

    config = FlorisModel("defaults").core.as_dict()
    config["logging"]["console"]["enable"] = False
    config["solver"]["turbine_grid_points"] = 3 if fine else 1
    config["wake"] |= {f"enable_{effect}": fine for effect in WAKE_EFFECTS}
    model, directions = FlorisModel(config), [266.0, 269.0, 272.0] if fine else [269.0]
    count = len(directions)
    model.set(
        **TURBINES,
        wind_directions=directions,
        wind_speeds=[8.0] * count,
        turbulence_intensities=[0.06] * count,
    )
    return model

"""An external solver in Optuna: XFOIL, with NeuralFoil as its cheap level, on a four-digit NACA section.

Stop it at any time, and start it again to go on. All that it writes is in the folder xfoil_study.
"""

import math
import re
import shutil
import subprocess
from pathlib import Path

import neuralfoil
import numpy as np
import optuna

from optuna_mf import MFSampler, ProgressBar, summary

FOLDER, REYNOLDS = Path("xfoil_study"), 200_000
# These are typed into XFOIL, where an empty line leaves a menu.
COMMANDS = "PLOP\nG F\n\nLOAD section.dat\nPANE\nOPER\nVISC {}\nITER 100\nALFA {:.5f}\n\nQUIT\n"


def section(camber, crest, thickness):
    """Points from the trailing edge over the top to the nose, and back underneath."""
    x = (1 - np.cos(np.linspace(0, np.pi, 70))) / 2
    half = 5 * thickness * (0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1015 * x**4)
    middle = camber * (1 - ((x - crest) / np.where(x < crest, crest, 1 - crest)) ** 2)
    return np.vstack([np.column_stack([x, middle + half])[::-1], np.column_stack([x, middle - half])[1:]])


def xfoil(points, angle, folder):
    """Lift over drag, or NaN if XFOIL hangs, crashes or does not converge."""
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "section.dat", points, fmt="%.7f", header="section", comments="")
    commands = COMMANDS.format(REYNOLDS, angle)
    try:
        done = subprocess.run(
            ["xfoil"], input=commands, cwd=folder, capture_output=True, text=True, timeout=30
        )
    except subprocess.TimeoutExpired:
        return math.nan
    (folder / "log.txt").write_text(done.stdout + done.stderr)
    # The residual decides, and not the exit code: Debian's build crashes on leaving a converged solution.
    iterations = re.findall(r"rms: +(\S+).*\n.*CL = *([-.\d]+)\n.*CD = *([.\d]+)", done.stdout)
    residual, lift, drag = map(float, iterations[-1]) if iterations else [math.nan] * 3
    return lift / drag if residual < 1e-4 else math.nan


def objective(trial):
    points = section(
        trial.suggest_float("camber", 0, 0.08),
        trial.suggest_float("crest", 0.25, 0.75),
        trial.suggest_float("thickness", 0.07, 0.18),
    )
    angle = trial.suggest_float("angle", 0, 9)
    if trial.user_attrs["fidelity"] == "xfoil":
        return xfoil(points, angle, FOLDER / f"trial_{trial.number}")
    aero = neuralfoil.get_aero_from_coordinates(points, alpha=angle, Re=REYNOLDS, model_size="xxsmall")
    return (aero["CL"] / aero["CD"]).item()


def main(budget=400.0, seed=0):
    if shutil.which("xfoil") is None:
        raise SystemExit("This example needs xfoil on the PATH. On Debian or Ubuntu: sudo apt install xfoil")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    FOLDER.mkdir(exist_ok=True)
    study = optuna.create_study(
        study_name="section",
        storage=f"sqlite:///{FOLDER}/study.db",
        load_if_exists=True,
        direction="maximize",
        sampler=MFSampler({"neuralfoil": 1, "xfoil": 20}, budget=budget, seed=seed),
    )
    study.optimize(objective, callbacks=[ProgressBar()])
    print(summary(study))


if __name__ == "__main__":
    main()

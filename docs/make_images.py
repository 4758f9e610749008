"""Draws the pictures in docs/images, and renews the output that docs/reports.md and the tutorial show.

Run it as `python docs/make_images.py`.
"""

import contextlib
import copy
import io
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import optuna
from PIL import Image
from scipy import stats

import optuna_mf
from mfopt import Superquantile

IMAGES = Path(__file__).parent / "images"
LEVELS = {"coarse": 1, "fine": 10}


def forrester(x, fidelity):
    """Forrester, Sobester and Keane's (2007) pair of functions, whose minima lie in different basins."""
    value = (6 * x - 2) ** 2 * np.sin(12 * x - 4)
    return value if fidelity == "fine" else 0.5 * value + 10 * (x - 0.5) - 5


def optimised(objective, budget, directions=("minimize",), callbacks=()):
    sampler = optuna_mf.MFSampler(fidelities=LEVELS, budget=budget, seed=0)
    study = optuna.create_study(sampler=sampler, directions=directions)
    study.optimize(objective, callbacks=callbacks)
    return study


def save(axes, name):
    """With a palette, which makes the file a third of the size."""
    figure, buffer = np.ravel(axes)[0].figure, io.BytesIO()
    figure.savefig(buffer, dpi=120)
    plt.close(figure)
    Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        IMAGES / name, optimize=True
    )


def overview():
    def objective(trial):
        return forrester(trial.suggest_float("x", 0, 1), trial.user_attrs["fidelity"])

    copies = []
    study = optimised(objective, 80, callbacks=[lambda study, _: copies.append(copy.deepcopy(study))])
    # At the end the band is too narrow to see.
    early = next(one for one in copies if optuna_mf.spending(one).runs["fine"] == 4)
    _, (left, right) = plt.subplots(1, 2, figsize=(10.5, 4), width_ratios=[5, 4], layout="constrained")
    x = np.linspace(0, 1, 200)
    left.plot(x, forrester(x, "fine"), color="black", linewidth=0.7, zorder=2.5, label="true fine function")
    optuna_mf.plot_slices(early, design=optuna_mf.recommend(study), ax=left)
    next(line for line in left.lines if line.get_label() == "chosen design").set_label("minimum found later")
    optuna_mf.plot_progress(study, ax=right)
    runs = optuna_mf.spending(early).runs
    left.set_title(f"The model after {runs['coarse']} coarse and {runs['fine']} fine evaluations", loc="left")
    left.legend(loc="upper left", ncols=2, fontsize=9, framealpha=1)
    right.set_title("The whole study; fine costs 10, coarse 1", loc="left")
    right.legend(fontsize=9)
    save(left, "overview.png")


def wing(trial):
    """A smooth stand-in for a drag polar, with a least lift."""
    camber, angle = trial.suggest_float("camber", 0, 8), trial.suggest_float("angle", 0, 10)
    flap = trial.suggest_categorical("flap", ["none", "plain", "slotted"])
    coarse = trial.user_attrs["fidelity"] == "coarse"
    lift = 0.1 * (angle + camber) + {"none": 0, "plain": 0.1, "slotted": 0.25}[flap]
    trial.set_constraint("lift", 1 - lift)
    drag = 60 + 1.5 * (camber - 3) ** 2 + 0.8 * (angle - 2) ** 2 + {"none": 0, "plain": 5, "slotted": 4}[flap]
    return 0.8 * drag + 2 * np.sin(camber) if coarse else drag + 3 * np.sin(angle)


def constrained():
    study = optimised(wing, budget=120)
    page, block = IMAGES.with_name("reports.md"), f"```text\n{optuna_mf.summary(study)}\n```"
    text = re.sub(r"```text\nRecommendation.*?```", block, page.read_text("utf-8"), flags=re.DOTALL)
    page.write_text(text, "utf-8")
    save(optuna_mf.plot_slices(study), "slices.png")
    return study


def others(study):
    def tradeoff(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        error = 0.12 * (trial.user_attrs["fidelity"] == "coarse")
        return x**2 + y**2 + error, (x - 1) ** 2 + (y - 0.5) ** 2 + error * (1 + x)

    def deflection(trial, u):
        depth = trial.suggest_float("depth", 0, 1)
        stiffness = 1.1 if trial.user_attrs["fidelity"] == "coarse" else 1.0
        return {"deflection": u["load"] * (1 + 3 * (depth - 0.6) ** 2) / stiffness}

    risky = optuna_mf.risk_objective(
        deflection, uncertain={"load": stats.lognorm(0.3)}, risk=Superquantile(0.9), n_samples=100
    )
    _, axes = plt.subplots(1, 3, figsize=(13, 3.9), layout="constrained")
    optuna_mf.plot_levels(study, ax=axes[0])
    optuna_mf.plot_front(optimised(tradeoff, 150, ["minimize"] * 2), ax=axes[1])
    optuna_mf.plot_outcomes(optimised(risky, 60), ax=axes[2])
    save(axes, "levels_front_outcomes.png")


def tutorial():
    """Runs its snippets. Each one's output replaces the text block that follows it."""
    page, names = IMAGES.with_name("tutorial.md"), {}

    def renewed(match):
        code, picture = match[1], re.search(r'^(.*)\.figure\.savefig\("(.*)"\)$', match[1], re.MULTILINE)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code.replace(picture[0], "") if picture else code, names)
        if picture:
            save(eval(picture[1], names), picture[2])
        return f"```python\n{code}```" + (f"\n\n```text\n{printed.getvalue()}```" if match[2] else "")

    blocks = re.compile(r"```python\n(.*?)```(\n\n```text\n.*?```)?", re.DOTALL)
    page.write_text(blocks.sub(renewed, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    IMAGES.mkdir(exist_ok=True)
    tutorial()
    overview()
    others(constrained())

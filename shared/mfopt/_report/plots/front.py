"""The Pareto front."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, compress
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._engine.recommending import recommend_front
from mfopt._engine.records import Recommendation
from mfopt._report.plots import canvas
from mfopt._report.subject import Subject, subject_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_front(run: Any, *, objectives: Sequence[int] | None = None, ax: Any = None) -> Any:
    """The designs of `recommend_front` with their 95% bars, among the evaluations of every level.

    Under `risk=` the evaluations are left out, since one simulation is not a risk.

    Args:
        run: A study or a result.
        objectives: The indices of two or more objectives. Each pair gets a panel. By default, all.
        ax: Axes, one for each panel. By default, a new figure.

    Returns:
        The axes; an array of them if there are several panels.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(directions=["minimize"] * 2, sampler=optuna_mf.MFSampler(seed=0))
        >>> study.optimize(lambda trial: (x := trial.suggest_float("x", 0, 1), 1 - x**2), n_trials=6)
        >>> optuna_mf.plot_front(study).get_xlabel()
        'value_0 (lower is better)'
    """
    subject = subject_of(run)
    indices = range(len(subject.objectives))
    if len(indices) == 1:
        raise ValueError("There is only one objective, so there is no front; see plot_progress.")
    if objectives is not None and not (
        isinstance(objectives, list | tuple) and len(set(objectives) & set(indices)) == len(objectives) > 1
    ):
        raise ValueError(f"objectives={objectives!r} must list two or more of {list(indices)}.")
    subject.require_answer()
    front, pairs = recommend_front(subject.campaign), list(combinations(objectives or indices, 2))
    axes = canvas.panels(ax, len(pairs), choose="objectives")
    for panel, pair in zip(axes, pairs, strict=True):
        if subject.campaign.settings.direct:
            _draw_runs(panel, subject, list(pair))
        _draw_front(panel, subject, front, list(pair))
        panel.set_xlabel(canvas.axis_label(*subject.objectives[pair[0]]))
        panel.set_ylabel(canvas.axis_label(*subject.objectives[pair[1]]))
    return canvas.finished(axes, own_figure=ax is None)


def _draw_runs(ax: Axes, subject: Subject, pair: list[int]) -> None:
    runs = [run for run in subject.succeeded() if np.isfinite(run.values).all()]
    values = np.array([run.values for run in runs])[:, pair]
    at_top = [run.level == subject.top for run in runs]
    low, high = np.array([canvas.view(column[at_top], column) for column in values.T]).T
    visible = ((low <= values) & (values <= high)).all(axis=1)
    canvas.scatter_runs(ax, subject, list(compress(runs, visible)), *values[visible].T, alpha=0.6)
    if not visible.all():
        ax.plot([], [], " ", label=f"{(~visible).sum()} off scale")


def _draw_front(ax: Axes, subject: Subject, front: list[Recommendation], pair: list[int]) -> None:
    front = sorted(front, key=lambda choice: subject.signs[pair[0]] * choice.values[pair[0]])
    x, y = np.array([choice.values for choice in front])[:, pair].T
    x_width, y_width = canvas.BAND * np.array([choice.sds for choice in front])[:, pair].T
    if len(subject.objectives) == 2:
        # Steps, since a straight line between two designs would claim trade-offs that nobody has found.
        ax.step(x, y, where="post", color=canvas.INK, linewidth=1)
    label = "recommended front" if front[0].feasibility >= 0.5 else "likeliest to be feasible"
    if x_width.any() or y_width.any():
        ax.errorbar(x, y, y_width, x_width, fmt="none", ecolor=canvas.GREY, elinewidth=0.8, alpha=0.5)
        label += ", with 95% bars"
    ax.scatter(x, y, s=42, facecolor=canvas.BLUE, edgecolor=canvas.INK, linewidth=1.2, zorder=5, label=label)

"""Each cheap level against the top one."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._history.levels import Label
from mfopt._report.checks import Pairs, gaps, paired
from mfopt._report.plots import canvas
from mfopt._report.subject import Subject, subject_of
from mfopt._util.threads import one_thread

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_levels(run: Any, *, fidelity: Label | None = None, output: int | str = 0, ax: Any = None) -> Any:
    """The top level's values against each cheap level's at the same designs, with their correlation.

    Where a cheap level has not run a design, its mark is hollow: a prediction made without the top level.
    Under a `FidelityRange`, it draws each value's difference from the top level against its fidelity.

    Args:
        run: A study or a result.
        fidelity: The cheap level to show. By default, a panel for each that has been run.
        output: An objective's index, or a constraint's name.
        ax: Axes, one for each panel. By default, a new figure.

    Returns:
        The axes; an array of them if there are several panels.

    Example:
        >>> import optuna, optuna_mf
        >>> def objective(trial):
        ...     return trial.suggest_float("x", 0, 1) + (trial.user_attrs["fidelity"] == "coarse")
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler({"coarse": 1, "fine": 10}, seed=0))
        >>> study.optimize(objective, n_trials=6)
        >>> optuna_mf.plot_levels(study).get_xlabel()
        'value at coarse'
    """
    subject = subject_of(run)
    if not subject.top:
        raise ValueError("There is only one level, so there is nothing to compare; see plot_slices.")
    subject.require_answer()
    levels, index = subject.campaign.settings.levels, subject.output_index(output)
    if fidelity == levels.labels[-1]:
        cheap = [label for band in subject.bands[:-1] for label in band.labels]
        raise ValueError(f"fidelity={fidelity!r} is the top level; name one of {cheap}.")
    if levels.range is not None:
        return _plot_range(subject, index, fidelity, ax)
    wanted = range(subject.top) if fidelity is None else [levels.index(fidelity)]
    with one_thread():
        found = {level: pairs for level in wanted if (pairs := paired(subject, index, level)) is not None}
    if not found:
        names = " or ".join(repr(subject.level_name(level)) for level in wanted)
        raise ValueError(
            f"No evaluation of {names} has given {subject.output_names[index]}, so there is nothing to show."
        )
    axes = canvas.panels(ax, len(found), choose="fidelity")
    for panel, (level, pairs) in zip(axes, found.items(), strict=True):
        _draw(panel, subject, level, pairs)
        panel.set_xlabel(f"{subject.output_names[index]} at {subject.level_name(level)}")
        panel.set_ylabel(f"{subject.output_names[index]} at {subject.level_name(subject.top)}")
    return canvas.finished(axes, own_figure=ax is None, shared_legend=False)


def _plot_range(subject: Subject, output: int, fidelity: Any, ax: Any) -> Any:
    levels, name, top = subject.campaign.settings.levels, subject.output_names[output], subject.bands[-1]
    assert levels.range is not None
    runs, gap, deviation = gaps(subject, output)
    x, bands = np.array([levels.label(run) for run in runs], dtype=float), subject.band_of(runs)
    wanted = np.ones(len(x), dtype=bool) if fidelity is None else x == levels.range.find(fidelity)
    if not wanted.any():
        where = subject.level_name(0) if fidelity is None else f"fidelity {fidelity}"
        raise ValueError(f"No evaluation of {where} has given {name}, so there is nothing to show.")
    (panel,) = canvas.panels(ax, 1)
    for band in np.unique(bands[wanted]).tolist():
        for predicted in (False, True):
            rows = wanted & (bands == band) & ((deviation > 0) == predicted)
            marks = canvas.marks(subject, band, hollow=predicted, large=True)
            width = canvas.BAND * deviation[rows]
            panel.vlines(
                x[rows], gap[rows] - width, gap[rows] + width, canvas.colour(subject, band), lw=1, alpha=0.3
            )
            panel.scatter(x[rows], gap[rows], **marks)
    for face, label in ((canvas.GREY, "run at both"), ("none", f"{top.name} predicted, with 95% bar")):
        panel.scatter([], [], marker="s", facecolor=face, edgecolor=canvas.GREY, label=label)
    panel.axhline(0, color=canvas.INK, linewidth=0.8)
    panel.scatter(top.labels, [0], label=top.name, **canvas.marks(subject, len(subject.bands) - 1))
    panel.set_xscale("log" if min(levels.range.low, levels.range.high) > 0 else "linear")
    panel.xaxis.set_inverted(levels.range.high < levels.range.low)
    panel.set(xlabel="fidelity", ylabel=f"{name}, less that at {top.name}")
    return canvas.finished([panel], own_figure=ax is None, shared_legend=False)


def _draw(ax: Axes, subject: Subject, level: int, pairs: Pairs) -> None:
    x, y, predicted = pairs.cheap, pairs.top, ~pairs.simulated
    if pairs.simulated.any():
        marks = canvas.marks(subject, level, large=True)
        ax.scatter(x[pairs.simulated], y[pairs.simulated], label="run at both levels", **marks)
    if predicted.any():
        marks = canvas.marks(subject, level, hollow=True, large=True)
        width = canvas.BAND * pairs.deviation[predicted]
        ax.hlines(
            y[predicted], x[predicted] - width, x[predicted] + width, marks["edgecolor"], lw=1, alpha=0.5
        )
        label = f"{subject.level_name(level)} predicted, with 95% bar"
        ax.scatter(x[predicted], y[predicted], label=label, **marks)
    if math.isnan(pairs.correlation):
        ax.set_title("too few different values for a correlation", fontsize=10)
        return
    ends = np.array([x.min(), x.max()])
    slope = pairs.correlation * y.std() / x.std()
    intercept = y.mean() - slope * x.mean()
    label = f"least squares: {slope:.3g} x {'-' if intercept < 0 else '+'} {abs(intercept):.3g}"
    ax.plot(ends, slope * ends + intercept, color=canvas.INK, linewidth=1.2, label=label)
    shared = [max(ends[0], y.min()), min(ends[1], y.max())]
    if shared[1] - shared[0] > np.ptp(ends) / 3:
        ax.plot(shared, shared, color=canvas.GREY, linewidth=1, linestyle=":", label="equal values")
    ax.set_title(f"correlation {pairs.correlation:.3f} over {len(y)} evaluations", fontsize=10)

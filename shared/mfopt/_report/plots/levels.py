"""Each cheap level against the top one."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._history.levels import Label
from mfopt._report.checks import Pairs, paired
from mfopt._report.plots import canvas
from mfopt._report.subject import Subject, subject_of
from mfopt._util.threads import one_thread

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_levels(run: Any, *, fidelity: Label | None = None, output: int | str = 0, ax: Any = None) -> Any:
    """The top level's values against each cheap level's at the same designs, with their correlation.

    Where a cheap level has not run a design, its mark is hollow: a prediction made without the top level.

    Args:
        run: A study or a result.
        fidelity: The cheap level to show. By default, a panel for each that has been run.
        output: An objective's index, or a constraint's name.
        ax: Axes, one for each panel. By default, a new figure.

    Returns:
        The axes; an array of them if there are several panels.
    """
    subject = subject_of(run)
    if not subject.top:
        raise ValueError("There is only one level, so there is nothing to compare; see plot_slices.")
    subject.require_answer()
    levels, index = subject.campaign.settings.levels, subject.output_index(output)
    if fidelity == levels.labels[-1]:
        raise ValueError(f"fidelity={fidelity!r} is the top level; name one of {list(levels.labels[:-1])}.")
    wanted = range(subject.top) if fidelity is None else [levels.index(fidelity)]
    with one_thread():
        found = {level: pairs for level in wanted if (pairs := paired(subject, index, level)) is not None}
    if not found:
        names = " or ".join(repr(subject.level_name(level)) for level in wanted)
        raise ValueError(
            f"No run of {names} has given {subject.output_names[index]}, so there is nothing to show."
        )
    axes = canvas.panels(ax, len(found), choose="fidelity")
    for panel, (level, pairs) in zip(axes, found.items(), strict=True):
        _draw(panel, subject, level, pairs)
        panel.set_xlabel(f"{subject.output_names[index]} at {subject.level_name(level)}")
        panel.set_ylabel(f"{subject.output_names[index]} at {subject.level_name(subject.top)}")
    return canvas.finished(axes, own_figure=ax is None, shared_legend=False)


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
    ax.set_title(f"correlation {pairs.correlation:.3f} over {len(y)} runs", fontsize=10)

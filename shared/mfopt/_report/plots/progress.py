"""The best value against the cost."""

from __future__ import annotations

from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._report.best import best_after
from mfopt._report.plots import canvas
from mfopt._report.subject import Subject, subject_of
from mfopt._util.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_REFITS = 16  # Under risk=, each point of the line takes a fit, so it has about this many at most.


def plot_progress(run: Any, *, ax: Axes | None = None) -> Axes:
    """The best feasible top-level value against the cost spent, with every evaluation marked by its level.

    With several objectives the line is the front's hypervolume. Under `risk=` it is the model's estimate for
    the design that it would have recommended at the time.

    Args:
        run: A study or a result.
        ax: Where to draw. By default, a new figure.

    Returns:
        The axes.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=6)
        >>> optuna_mf.plot_progress(study).get_ylabel()
        'value (lower is better)'
    """
    subject = subject_of(run)
    subject.require_success()
    own_figure, (ax,) = ax is None, canvas.panels(ax, 1)
    runs, settings = subject.campaign.evaluations, subject.campaign.settings
    free = not subject.spent[-1]
    x = np.arange(1.0, len(runs) + 1) if free else subject.spent
    _draw_best(ax, subject, x)
    if not settings.direct or len(subject.objectives) > 1:
        measured = [run.measured and not subject.campaign.has_failed(run) for run in runs]
        canvas.rugs(ax, subject, list(compress(runs, measured)), x[measured])
    else:
        _draw_runs(ax, subject, x)
    failed = x[[subject.campaign.has_failed(run) for run in runs]]
    pruned = x[[run.state == "pruned" for run in runs]]
    canvas.along_edge(ax, pruned, 1.0, marker="|", markersize=7, color=canvas.GREY, label="pruned")
    canvas.along_edge(ax, failed, 1.0, marker="x", markersize=5, color=canvas.RED, label="failed")
    ax.set_xlim(0, 1.02 * max(x[-1], 0 if free else settings.budget or 0))
    unit = " (seconds)" if settings.levels.costs is None else ""
    ax.set_xlabel("evaluations" if free or not settings.levels.named else f"cost spent{unit}")
    single = len(subject.objectives) == 1
    ax.set_ylabel(canvas.axis_label(*subject.objectives[0] if single else ("hypervolume", True)))
    return canvas.finished([ax], own_figure=own_figure)


def _draw_best(ax: Axes, subject: Subject, x: Array) -> None:
    runs, modelled = subject.campaign.evaluations, not subject.campaign.settings.direct
    counts = [k + 1 for k, run in enumerate(runs) if run.key in subject.answer_keys]
    if modelled and counts:
        counts = counts[:: 1 + len(counts) // _MOST_REFITS]
    counts = sorted({*counts, len(runs)})
    bests = {count: best_after(subject, count, quick=count < len(runs)) for count in counts}
    bests = {count: best for count, best in bests.items() if len(best.values)}
    if not bests:
        ax.set_title("No feasible top-level result yet", fontsize=10, pad=10)
        return
    x = x[np.array(list(bests)) - 1]
    if len(subject.objectives) > 1:
        y, label = _hypervolumes(subject, [best.values for best in bests.values()]), "front so far"
    else:
        y, deviation = np.array([(best.values[0, 0], best.deviations[0, 0]) for best in bests.values()]).T
        label = "recommended at the time" if modelled else "best so far"
        if modelled:
            low, high = y - canvas.BAND * deviation, y + canvas.BAND * deviation
            ax.fill_between(x, low, high, step="post", color=canvas.BLUE, alpha=0.18, lw=0, label="95% band")
        ax.annotate(
            f"{y[-1]:.5g}",
            (x[-1], y[-1]),
            xytext=(-2, 9 if subject.signs[0] < 0 else -15),
            textcoords="offset points",
            ha="right",
            fontsize=9,
            fontweight="bold",
        )
        ax.margins(y=0.14)
    marker = "." if modelled or len(x) == 1 else None
    ax.step(x, y, where="post", color=canvas.INK, linewidth=1.6, marker=marker, label=label)


def _hypervolumes(subject: Subject, fronts: list[Array]) -> Array:
    """Up to `reference_point`, or else to a tenth beyond the worst that any of the fronts reached."""
    import moocore

    losses = [front * subject.signs for front in fronts]
    given, stacked = subject.campaign.settings.reference_point, np.vstack(losses)
    margin = np.ptp(stacked, axis=0) / 10
    reference = subject.signs * given if given else stacked.max(axis=0) + np.where(margin > 0, margin, 1.0)
    return np.array([moocore.hypervolume(loss, ref=reference) for loss in losses])


def _draw_runs(ax: Axes, subject: Subject, x: Array) -> None:
    runs = subject.campaign.evaluations
    valued = [run.measured and bool(np.isfinite(run.values[:1]).any()) for run in runs]
    if not any(valued):
        return
    runs, x = list(compress(runs, valued)), x[valued]
    y, bands = np.array([run.values[0] for run in runs]), subject.band_of(runs)
    low, high = canvas.view(y[bands == len(subject.bands) - 1], y)
    visible = (low <= y) & (y <= high)
    canvas.scatter_runs(ax, subject, list(compress(runs, visible)), x[visible], y[visible])
    for k, band in enumerate(subject.bands):
        here, shade, label = bands == k, canvas.colour(subject, k), f"{band.name}, off scale"
        for beyond, height, marker in ((y > high, 1.0, "^"), (y < low, 0.0, "v")):
            canvas.along_edge(ax, x[here & beyond], height, marker=marker, ms=5, color=shade, label=label)

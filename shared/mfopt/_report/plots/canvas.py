"""What the plots share: panels, the look of each level, and keeping outliers from flattening a plot."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._history.evaluation import Evaluation
from mfopt._report.subject import Subject
from mfopt._util.checks import brief
from mfopt._util.extras import require
from mfopt._util.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
BLUE, RED, GREY, INK = "#0072B2", "#D55E00", "#8C8C8C", "#222222"
_CHEAP_COLOURS = ("#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#8C6D31")
_CHEAP_MARKERS = "sDPXp"
_UNLABELLED = re.compile(r"(_child\d+|_container\d+|_nolegend_)?")  # Matplotlib makes these labels up.
_NO_ANSWER = ", partial or out of bounds"

BAND = 1.96  # A 95% band reaches so many deviations to each side.
_MOST_RANGES = 5.0  # Other values are drawn up to so many of the top level's ranges beyond that range.


def panels(ax: Any, count: int, *, choose: str = "", share_y: bool = False) -> list[Axes]:
    """The user's axes, or those of a new figure. `choose` is the argument that selects fewer panels."""
    pyplot = require("matplotlib.pyplot")
    if ax is not None:
        axes = list(np.ravel(ax))
        if not all(isinstance(one, pyplot.Axes) for one in axes):
            raise TypeError(f"ax must be Matplotlib axes, or a list of them; got {brief(ax)}.")
        if len(axes) != count:
            remedy = f", or choose fewer with {choose}=" if choose and count > len(axes) else ""
            raise ValueError(f"This plot has {count} panel(s), but ax has {len(axes)}; give as many{remedy}.")
    else:
        rows = math.ceil(count / (3 if count <= 9 else 5))
        columns = math.ceil(count / rows)
        size = (6.4, 4.2) if count == 1 else (3.7 * columns + 0.4, 3.1 * rows + 0.7)
        figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", sharey=share_y)
        axes = list(np.ravel(grid))
        for spare in axes[count:]:
            figure.delaxes(spare)
    for one in axes[:count]:
        one.spines[["top", "right"]].set_visible(False)
        one.grid(color=GREY, alpha=0.18, linewidth=0.7)
        one.set_axisbelow(True)
    return axes[:count]


def finished(axes: Sequence[Axes], *, own_figure: bool, shared_legend: bool = True) -> Any:
    """Adds the legend, and gives one `Axes` or an array of them, as `pyplot.subplots` does."""
    if not shared_legend:
        for ax in axes:
            _legend(ax, _entries([ax]), fontsize=8)
    elif own_figure:
        entries, most = _entries(axes), 3 if len(axes) == 1 else 4
        columns = math.ceil(len(entries) / math.ceil(len(entries) / most)) if entries else 1
        _legend(axes[0].figure, entries, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    else:
        _legend(axes[0], _entries(axes), fontsize=8)
    for ax in axes:
        literal(ax.title, ax.xaxis.label, ax.yaxis.label)
    return axes[0] if len(axes) == 1 else np.array(axes)


def literal(*texts: Any) -> None:
    """Matplotlib would read a user's dollar signs as mathematics."""
    for text in texts:
        text.set(parse_math=False, usetex=False)


def _entries(axes: Sequence[Axes]) -> dict[str, Any]:
    """Matplotlib's own search would skip a level whose label begins with an underscore."""
    entries = {}
    for ax in axes:
        marks = {*ax.lines, *ax.collections, *ax.patches}
        artists: list[Any] = [child for child in ax.get_children() if child in marks]
        for artist in (*artists, *ax.containers):
            if not _UNLABELLED.fullmatch(label := str(artist.get_label() or "")):
                entries[label] = artist
    return entries


def _legend(owner: Any, entries: dict[str, Any], **options: Any) -> None:
    if entries:
        legend = owner.legend(list(entries.values()), ["entry"] * len(entries), **options)
        for text, label in zip(legend.get_texts(), entries, strict=True):
            text.set_text(label)
            literal(text)


def colour(subject: Subject, band: int) -> str:
    return BLUE if band == len(subject.bands) - 1 else _CHEAP_COLOURS[band % len(_CHEAP_COLOURS)]


def marks(subject: Subject, band: int, *, hollow: bool = False, large: bool = False) -> dict[str, Any]:
    """Keywords for `scatter`."""
    top, shade = band == len(subject.bands) - 1, colour(subject, band)
    return {
        "marker": "o" if top else _CHEAP_MARKERS[band % len(_CHEAP_MARKERS)],
        "s": 40 if top or large else 20,
        "facecolor": "none" if hollow else shade,
        "edgecolor": shade if hollow else "white",
        "linewidth": 0.9 if hollow else 0.5,
        "zorder": 4 if top else 3,
    }


def scatter_runs(
    ax: Axes, subject: Subject, runs: Sequence[Evaluation], x: Array, y: Array, **options: Any
) -> None:
    """Evaluations by their level. Those that break a constraint, or can be no answer, are hollow."""
    kinds = [
        (band, _flaw(subject, run)) for band, run in zip(subject.band_of(runs).tolist(), runs, strict=True)
    ]
    for band, flaw in sorted(set(kinds)):
        rows = np.array([kind == (band, flaw) for kind in kinds])
        style = marks(subject, band, hollow=bool(flaw)) | options
        if flaw == _NO_ANSWER:
            style["edgecolor"] = GREY
        ax.scatter(x[rows], y[rows], label=subject.bands[band].name + flaw, **style)


def _flaw(subject: Subject, run: Evaluation) -> str:
    if any(0 < excess < math.inf for excess in run.constraints.values()):
        return ", infeasible"
    return _NO_ANSWER if run.level == subject.top and run.key not in subject.answer_keys else ""


def along_edge(ax: Axes, x: Any, height: float, **options: Any) -> None:
    """Marks at a share of the axes' height, for runs that have no place on the vertical scale."""
    if len(x):
        where = ax.get_xaxis_transform()
        ax.plot(x, np.full(len(x), height), linestyle="none", transform=where, clip_on=False, **options)


def rugs(ax: Axes, subject: Subject, runs: Sequence[Evaluation], x: Array) -> None:
    """A row of ticks for each band, where evaluations have no value on the vertical scale."""
    places = subject.band_of(runs)
    for k, band in enumerate(subject.bands):
        along_edge(
            ax, x[places == k], 0.02 + 0.035 * k, marker="|", ms=6, color=colour(subject, k), label=band.name
        )
    ax.margins(y=0.08 + 0.04 * len(subject.bands))


def view(core: Array, everything: Array) -> tuple[float, float]:
    """The range worth drawing: `core` without any huge penalty values, and a few times as much around it."""
    core = core if len(core) else everything
    typical = np.median(np.abs(everything)) + np.ptp(np.quantile(everything, [0.25, 0.75], method="lower"))
    inliers = core[np.abs(core) <= 1e3 * typical]
    core = inliers if len(inliers) > len(core) / 2 else core
    reach = _MOST_RANGES * np.ptp(core) or math.inf
    return core.min() - reach, core.max() + reach


def axis_label(name: str, maximize: bool) -> str:
    gap = "\n" if len(name) > 16 else " "
    return f"{name}{gap}({'higher' if maximize else 'lower'} is better)"

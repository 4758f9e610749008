"""What the plots share: panels, the look of each level, and keeping wild values from flattening a plot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._report.extras import require
from mfopt._report.subject import Subject
from mfopt._util.types import Array, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
BLUE, RED, GREY, INK = "#0072B2", "#D55E00", "#8C8C8C", "#222222"
_CHEAP_COLOURS = ("#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#8C6D31")
_CHEAP_MARKERS = "sDPXp"

BAND = 1.96  # deviations on each side: 95%
_REACH = 5.0  # how far beyond the top level's range, in units of that range, other values are still drawn


def panels(ax: Any, count: int, *, choose: str = "", share_y: bool = False) -> list[Axes]:
    """The user's axes, or those of a new figure. `choose` is the argument that selects fewer panels."""
    pyplot = require("matplotlib.pyplot")
    if ax is not None:
        axes = list(np.ravel(ax))
        if not all(isinstance(one, pyplot.Axes) for one in axes):
            raise TypeError(f"ax must be Matplotlib axes, or a list of them; got {ax!r}.")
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
    if shared_legend:
        entries: dict[str, Any] = {}
        for ax in axes:
            handles, labels = ax.get_legend_handles_labels()
            entries.update(zip(labels, handles, strict=True))
        if own_figure:
            most = 3 if len(axes) == 1 else 4
            columns = math.ceil(len(entries) / math.ceil(len(entries) / most))
            figure: Any = axes[0].figure
            figure.legend(
                entries.values(),
                entries,
                loc="outside lower center",
                ncols=columns,
                frameon=False,
                fontsize=9,
            )
        else:
            axes[0].legend(entries.values(), entries, fontsize=8)
    else:
        for ax in axes:
            ax.legend(fontsize=8)
    return axes[0] if len(axes) == 1 else np.array(axes)


def colour(subject: Subject, level: int) -> str:
    return BLUE if level == subject.top else _CHEAP_COLOURS[level % len(_CHEAP_COLOURS)]


def marks(subject: Subject, level: int, *, hollow: bool = False, large: bool = False) -> dict[str, Any]:
    """Keywords for `scatter`."""
    top, shade = level == subject.top, colour(subject, level)
    return {
        "marker": "o" if top else _CHEAP_MARKERS[level % len(_CHEAP_MARKERS)],
        "s": 40 if top or large else 20,
        "facecolor": "none" if hollow else shade,
        "edgecolor": shade if hollow else "white",
        "linewidth": 0.9 if hollow else 0.5,
        "zorder": 4 if top else 3,
    }


def scatter_runs(
    ax: Axes, subject: Subject, level: int, x: Array, y: Array, feasible: Mask, **options: Any
) -> None:
    """A level's runs, with the infeasible ones hollow."""
    name = subject.level_name(level)
    for rows, label in ((feasible, name), (~feasible, f"{name}, infeasible")):
        if rows.any():
            ax.scatter(x[rows], y[rows], label=label, **marks(subject, level, hollow=label != name) | options)


def along_edge(ax: Axes, x: Any, height: float, **options: Any) -> None:
    """Marks at a share of the axes' height, for runs that have no place on the vertical scale."""
    if len(x):
        where = ax.get_xaxis_transform()
        ax.plot(x, np.full(len(x), height), linestyle="none", transform=where, clip_on=False, **options)


def rug(ax: Axes, subject: Subject, level: int, x: Any) -> None:
    height, name = 0.02 + 0.035 * level, subject.level_name(level)
    along_edge(ax, x, height, marker="|", markersize=6, color=colour(subject, level), label=name)


def view(core: Array, everything: Array) -> tuple[float, float]:
    """The range worth drawing: `core` without any huge penalty values, and a few times as much around it."""
    core = core if len(core) else everything
    typical = np.median(np.abs(everything)) + np.ptp(np.quantile(everything, [0.25, 0.75], method="lower"))
    tame = core[np.abs(core) <= 1e3 * typical]
    core = tame if len(tame) > len(core) / 2 else core
    reach = _REACH * np.ptp(core) or math.inf
    return core.min() - reach, core.max() + reach


def axis_label(name: str, maximize: bool) -> str:
    gap = "\n" if len(name) > 16 else " "
    return f"{name}{gap}({'higher' if maximize else 'lower'} is better)"

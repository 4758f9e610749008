"""A design's outcome distribution, with its tail marked."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._report.outcomes import Outcomes, outcomes_of
from mfopt._report.plots import canvas
from mfopt._report.subject import constraint_name, output_title, subject_of
from mfopt._util.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_TAIL = 0.05  # This tail is marked where the measure has none of its own.
_MOST_TICKS = 200
_FEWEST_IN_TAIL = 20  # Fewer scenarios place the tail's boundary too roughly to be quoted.
_BELOW_LEGEND = 0.72  # This share of the height is drawn on.


def plot_outcomes(run: Any, *, design: Any = None, output: int | str | None = None, ax: Any = None) -> Any:
    """A histogram of one design's outcomes, with the bad tail and the risk marked; a panel for each measure.

    For `risk_objective` and `RiskProblem` it shows the weighted samples of the top-level evaluation nearest
    to the design. Under `risk=` it shows the model's predictions over scenarios.

    Args:
        run: A study or a result.
        design: A dict, a trial, a recommendation, or an evaluation's number. By default, the recommendation,
            or the front's middle.
        output: An objective's index, or the name of an output. By default, all objectives and limits.
        ax: Axes, one for each panel. By default, a new figure.

    Returns:
        The axes; an array of them if there are several panels.

    Example:
        >>> import mfopt, optuna, optuna_mf
        >>> sampler = optuna_mf.MFSampler(risk=mfopt.Mean(), input_noise={"x": 0.05}, seed=0)
        >>> study = optuna.create_study(sampler=sampler)
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=6)
        >>> optuna_mf.plot_outcomes(study, design={"x": 0.5}).get_ylabel()
        'probability (%)'
    """
    found, source = outcomes_of(subject_of(run), design)
    if isinstance(output, str):
        chosen = [one for one in found if one.output in (output, constraint_name(output))]
    else:
        chosen = [one for k, one in enumerate(found) if output is None or (output == k and one.limit is None)]
    if not chosen:
        names = sorted({one.output for one in found})
        raise ValueError(f"output={output!r} is unknown; give an objective's index, or one of {names}.")
    axes = canvas.panels(ax, len(chosen), choose="output")
    for panel, outcomes in zip(axes, chosen, strict=True):
        _draw(panel, outcomes)
    if ax is None and len(axes) > 1:
        canvas.literal(axes[0].figure.suptitle(source, fontsize=10))
    else:
        axes[0].set_title(source.replace(", ", ",\n", 1), fontsize=10)
    return canvas.finished(axes, own_figure=ax is None, shared_legend=False)


def _draw(ax: Axes, outcomes: Outcomes) -> None:
    samples, weights = outcomes.samples, outcomes.weights
    tail = outcomes.tail if 0 < outcomes.tail < 1 else _USUAL_TAIL
    in_tail = _tail_weights(-samples if outcomes.maximize else samples, weights, tail)
    boundary = samples[in_tail > 0].max() if outcomes.maximize else samples[in_tail > 0].min()
    if len(samples) > _MOST_TICKS:  # The farthest few would stretch the axis, so they join the outer bins.
        samples = np.clip(samples, *np.quantile(samples, [tail / 50, 1 - tail / 50], method="nearest"))
    edges = _edges(samples, boundary)
    body, worst = (
        100 * np.histogram(samples, edges, weights=part)[0] for part in (weights - in_tail, in_tail)
    )
    bars: dict[str, Any] = {"align": "edge", "edgecolor": "white", "linewidth": 0.6}
    ax.bar(edges[:-1], body, np.diff(edges), color=canvas.BLUE, alpha=0.45, **bars)
    label = f"worst {100 * tail:.3g}%"
    if len(samples) <= _MOST_TICKS or tail * len(samples) >= _FEWEST_IN_TAIL:
        label += f", {'below' if outcomes.maximize else 'from'} {boundary:.4g}"
    ax.bar(edges[:-1], worst, np.diff(edges), body, color=canvas.RED, label=label, **bars)
    if len(samples) <= _MOST_TICKS:
        canvas.along_edge(ax, samples, 0.0, marker="|", markersize=9, color=canvas.INK, label="simulations")
    _mark_risk(ax, outcomes)
    ax.use_sticky_edges = False
    ax.set_ylim(0, (body + worst).max() / (_BELOW_LEGEND - 0.04))
    ax.set_xlabel(output_title(outcomes.output))
    ax.set_ylabel("probability (%)")


def _mark_risk(ax: Axes, outcomes: Outcomes) -> None:
    mean, value, limit = float(outcomes.weights @ outcomes.samples), outcomes.value, outcomes.limit
    label = f"{outcomes.measure} = {value:.4g}"
    if outcomes.measure == "Std":  # A spread is a distance along the axis, not a place on it.
        label += "" if limit is None else f", limit {limit:g}"
        ax.axvspan(
            mean - value, mean + value, 0, _BELOW_LEGEND, color=canvas.GREY, alpha=0.15, lw=0, label=label
        )
    elif outcomes.threshold is not None:
        label += "" if limit is None else f", limit {limit:g}"  # The line is its threshold.
        ax.axvline(outcomes.threshold, 0, _BELOW_LEGEND, color=canvas.INK, linewidth=1.8, label=label)
    else:
        ax.axvline(value, 0, _BELOW_LEGEND, color=canvas.INK, linewidth=1.8, label=label)
        if limit is not None:
            ax.axvline(
                limit, 0, _BELOW_LEGEND, color=canvas.RED, linestyle=":", label=f"its limit, {limit:g}"
            )
    if outcomes.measure != "Mean":
        ax.axvline(mean, 0, _BELOW_LEGEND, color=canvas.GREY, lw=1, linestyle="--", label=f"mean {mean:.4g}")


def _tail_weights(losses: Array, weights: Array, tail: float) -> Array:
    """Each sample's probability within the worst `tail`, the boundary sample counted by its fraction."""
    order, shares = np.argsort(-losses, kind="stable"), np.empty(len(weights))
    worse = np.cumsum(weights[order]) - weights[order]
    shares[order] = np.clip(tail - worse, 0.0, weights[order])
    return np.where(shares > 1e-12, shares, 0.0)


def _edges(samples: Array, boundary: float) -> Array:
    """Equal bins, one of which begins where the tail does."""
    count = np.clip(round(2 * np.sqrt(len(samples))), 5, 40)
    width = max(np.ptp(samples) / count, 1e-6 * abs(boundary)) or 1.0
    first, last = np.floor((np.array([samples.min(), samples.max()]) - boundary) / width)
    edges = boundary + width * np.arange(first, last + 2)
    edges[0], edges[-1] = min(edges[0], samples.min()), max(edges[-1], samples.max())  # against rounding
    return edges

"""The surrogate along one variable at a time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mfopt._report.bands import Band
from mfopt._report.model import at_fidelity, chosen_design
from mfopt._report.plots import canvas
from mfopt._report.subject import Subject, risk_name, subject_of
from mfopt._space.space import Params
from mfopt._space.variables import Choice, Number, Variable
from mfopt._surrogates.protocols import SupportsDepths
from mfopt._util.types import Array, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 161
_FADE = 0.1  # A run's mark fades over this distance from the slice, on the unit box.

_Curves = dict[int, tuple[Array, Array]]


class _Slice(NamedTuple):
    """`curves` holds each band's mean and deviation, at the places `x` along the variable."""

    variable: Variable
    x: Array
    curves: _Curves
    infeasible: Mask


def plot_slices(
    run: Any,
    *,
    params: Sequence[str] | None = None,
    design: Any = None,
    output: int | str = 0,
    ax: Any = None,
) -> Any:
    """The model along each variable through one design: the top level with its 95% band, and the others.

    Evaluations are drawn at their own values, and fade with their distance from the slice. Under `risk=`, an
    objective's curve is its risk, and ticks show where the evaluations were.

    Args:
        run: A study or a result.
        params: The variables to show, a panel each. By default, all that the design uses.
        design: A dict, a trial or a recommendation. By default, the recommendation, or the front's middle.
        output: An objective's index, or a constraint's name.
        ax: Axes, one for each panel. By default, a new figure.

    Returns:
        The axes; an array of them if there are several panels.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=6)
        >>> optuna_mf.plot_slices(study).get_xlabel()
        'x'
    """
    subject = subject_of(run)
    subject.require_answer()
    centre = chosen_design(subject, design)
    shown = (_Output if subject.campaign.settings.direct else _Risk)(subject, output)
    slices = [_sliced(subject, centre, variable, shown) for variable in _variables(subject, centre, params)]
    axes = canvas.panels(ax, len(slices), choose="params", share_y=True)
    tops = np.concatenate([piece.curves[len(subject.bands) - 1][0] for piece in slices])
    limits = canvas.view(tops, tops)
    for panel, piece in zip(axes, slices, strict=True):
        _draw_curves(panel, subject, piece, limits)
        _shade_infeasible(panel, piece)
        _draw_runs(panel, subject, piece.variable, centre, shown, limits)
        place = _places(piece.variable, [centre[piece.variable.name]])[0]
        label = "recommended" if design is None else "chosen design"
        panel.axvline(place, color=canvas.INK, linewidth=0.9, linestyle=":", label=label)
        _label_variable(panel, piece.variable)
        if shown.index >= len(subject.objectives):
            panel.axhline(0, color=canvas.RED, linewidth=1, label="limit (feasible below)")
        place_in_grid = panel.get_subplotspec()
        if ax is not None or place_in_grid is None or place_in_grid.is_first_col():
            panel.set_ylabel(shown.name)
    return canvas.finished(axes, own_figure=ax is None)


class _Output:
    """One output, with a curve for each band and a mark for each evaluation."""

    def __init__(self, subject: Subject, output: int | str) -> None:
        self._subject, self.index = subject, subject.output_index(output)
        self.name = subject.output_names[self.index]

    def along(self, designs: Array, centre: Array) -> tuple[_Curves, Array]:
        """The curves, and the top level's means of all objectives and constraints."""
        subject, situation = self._subject, self._subject.situation
        model, sign = situation.models[self.index], situation.data.signs[self.index]
        found = {len(subject.bands) - 1: model.reported(designs)}
        for k, band in enumerate(subject.bands[:-1]):
            if band.level in model.known and situation.settings.levels.range is None:
                found[k] = model.reported(designs, band.level)
            elif band.level in model.known and isinstance(model.latent, SupportsDepths):
                found[k] = at_fidelity(subject, self.index, _middle(band)).reported(designs, band.level)
        curves = {k: (sign * mean, deviation) for k, (mean, deviation) in sorted(found.items())}
        return curves, situation.objective.predict(designs)[0]

    def mark(self, ax: Axes, x: Array, rows: Mask, nearness: Array, limits: tuple[float, float]) -> None:
        subject, data = self._subject, self._subject.situation.data
        y, bands = data.signs[self.index] * data.values[:, self.index], subject.band_of(data.runs)
        visible = rows & (limits[0] <= y) & (y <= limits[1])
        for band in np.unique(bands[visible]).tolist():
            own, marks = visible & (bands == band), canvas.marks(subject, band)
            ax.scatter(x[own], y[own], alpha=nearness[own], **marks)
            ax.scatter([], [], label=subject.bands[band].name, **marks)  # The legend's mark does not fade.


class _Risk:
    """An objective's risk, or a constraint's first limit. Evaluations measure neither, and so are ticks."""

    def __init__(self, subject: Subject, output: int | str) -> None:
        from mfopt._inference.risk.response import Response

        self._subject, self._response = subject, Response(subject.situation.data, subject.situation.models)
        risks, count = self._response.quantities, self._response.n_objectives
        if isinstance(output, int) and 0 <= output < count:
            self.index = output
        else:
            self.index = [risk.output for risk in risks].index(subject.output_index(output))
        self._risk = risks[self.index]
        self.name = risk_name(self._risk.measure, subject.output_names[self._risk.output])
        self.name += "" if self.index < count else ",\nless its limit"

    def along(self, designs: Array, centre: Array) -> tuple[_Curves, Array]:
        from mfopt._inference.risk.objective import RiskModel

        model = RiskModel(self._response, np.vstack([centre, designs[[0, -1]]]), 256)
        mean, deviation = model.estimates(designs)
        curve = self._risk.direction * mean[:, self.index], deviation[:, self.index]
        return {len(self._subject.bands) - 1: curve}, mean

    def mark(self, ax: Axes, x: Array, rows: Mask, nearness: Array, limits: tuple[float, float]) -> None:
        canvas.rugs(ax, self._subject, list(compress(self._subject.situation.data.runs, rows)), x[rows])


_Shown = _Output | _Risk


def _variables(subject: Subject, centre: Params, params: Sequence[str] | None) -> list[Variable]:
    in_use = {v.name: v for v in subject.campaign.space.variables if v.name in centre}
    names = list(in_use) if params is None else [params] if isinstance(params, str) else list(params)
    if not names or not in_use.keys() >= set(names):
        raise ValueError(f"params={params!r} must list variables that the design uses: {list(in_use)}.")
    return [in_use[name] for name in names]


def _sliced(subject: Subject, centre: Params, variable: Variable, shown: _Shown) -> _Slice:
    situation = subject.situation
    values = variable.options() if variable.size <= _POINTS else _grid(variable, centre[variable.name])
    # A change of branch brings in variables that the design lacks. They take the best run's values.
    valued = [run for run in situation.data.runs if run.measured and np.isfinite(run.values[:1]).any()]
    ranked = sorted(valued, key=lambda run: (run.level, -subject.signs[0] * run.values[0]))
    others = {name: value for run in ranked for name, value in run.params.items()}
    space = situation.space.unruled
    designs = space.snap(space.encode([others | centre | {variable.name: value} for value in values]))
    curves, mean = shown.along(designs, space.encode([centre]))
    infeasible = mean[:, len(subject.objectives) :].max(axis=1, initial=0.0) > 0
    infeasible |= [situation.space.refuses(design) for design in space.decode(designs)]
    return _Slice(variable, _places(variable, values), curves, infeasible)


def _middle(band: Band) -> Any:
    return band.labels[len(band.labels) // 2]


def _grid(variable: Variable, own: Any) -> list[Any]:
    if isinstance(variable, Choice):
        return variable.options()
    return sorted({own, *variable.decode(np.linspace(0, 1, _POINTS)[:, None])})


def _places(variable: Variable, values: Sequence[Any]) -> Array:
    """Where values stand on the horizontal axis."""
    if isinstance(variable, Number):
        return np.array(values, dtype=float)
    names = [repr(choice) for choice in variable.choices]
    allowed = variable.decode(variable.encode(values)) if len(values) else []
    return np.array([names.index(repr(value)) for value in allowed], dtype=float)


def _draw_curves(ax: Axes, subject: Subject, piece: _Slice, limits: tuple[float, float]) -> None:
    apart = isinstance(piece.variable, Choice) or len(piece.x) == 1
    for k, (mean, deviation) in piece.curves.items():
        band, shade, width = subject.bands[k], canvas.colour(subject, k), canvas.BAND * deviation
        name = band.name if len(band.labels) == 1 else f"fidelity {_middle(band):.6g}"
        top, label = band.level == subject.top, f"model of {name}" if subject.top else "model"
        if not top:
            mean = np.where((limits[0] <= mean) & (mean <= limits[1]), mean, np.nan)
            label += ", off scale" if np.isnan(mean).all() else ""
        if apart:
            if top:
                ax.bar(piece.x, 2 * width, 0.6, mean - width, color=shade, alpha=0.18, label="95% band")
                ax.use_sticky_edges = False
            style: Any = "solid" if top else "dashed"
            ax.hlines(
                mean, piece.x - 0.3, piece.x + 0.3, shade, style, label=label, linewidth=1.2 + 0.8 * top
            )
        elif top:
            ax.plot(piece.x, mean, color=shade, linewidth=2, label=label)
            ax.fill_between(
                piece.x, mean - width, mean + width, color=shade, alpha=0.18, lw=0, label="95% band"
            )
        else:
            ax.plot(piece.x, mean, color=shade, linewidth=1.2, linestyle="--", label=label)


def _shade_infeasible(ax: Axes, piece: _Slice) -> None:
    edges = np.concatenate([piece.x[:1], (piece.x[1:] + piece.x[:-1]) / 2, piece.x[-1:]])
    if isinstance(piece.variable, Choice):
        edges[[0, -1]] += [-0.5, 0.5]
    changes = np.flatnonzero(np.diff(piece.infeasible, prepend=False, append=False))
    for start, end in edges[changes].reshape(-1, 2):
        ax.axvspan(start, end, color=canvas.GREY, alpha=0.16, linewidth=0, label="predicted infeasible")


def _draw_runs(
    ax: Axes, subject: Subject, variable: Variable, centre: Params, shown: _Shown, limits: tuple[float, float]
) -> None:
    space, data = subject.campaign.space, subject.situation.data
    uses = np.array([variable.name in run.params for run in data.runs])
    x = np.full(len(uses), np.nan)
    x[uses] = _places(
        variable, [run.params[variable.name] for run in data.runs if variable.name in run.params]
    )
    failed = np.array([subject.campaign.has_failed(run) for run in data.runs])
    measured = np.array([run.measured for run in data.runs]) & ~failed
    offsets = data.points[:, : space.dim] - space.encode([centre])
    offsets[:, space.slices[space.variables.index(variable)]] = 0.0
    nearness = 0.15 + 0.85 * np.exp(-((np.linalg.norm(offsets, axis=1) / _FADE) ** 2))
    shown.mark(ax, x, uses & measured, nearness, limits)
    canvas.along_edge(ax, x[uses & failed], 1.0, marker="x", ms=5, color=canvas.RED, label="failed")


def _label_variable(ax: Axes, variable: Variable) -> None:
    ax.set_xlabel(variable.name)
    if isinstance(variable, Choice):
        crowded = sum(len(str(choice)) + 2 for choice in variable.choices) > 40
        labels = [str(choice) for choice in variable.choices]
        ax.set_xticks(range(len(labels)), labels, rotation=35 * crowded, ha="right" if crowded else "center")
        canvas.literal(*ax.get_xticklabels())
        ax.set_xlim(-0.6, len(labels) - 0.4)
    elif variable.log:
        ax.set_xscale("log")
    elif variable.integer:
        ax.locator_params(axis="x", integer=True)

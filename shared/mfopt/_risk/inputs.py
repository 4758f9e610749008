"""The uncertain inputs: distributions, or a table of observed scenarios."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from mfopt._risk.distributions import Marginal, mend, quantiles, strata
from mfopt._risk.specifications import Correlated, Relative
from mfopt._util.limits import check_size
from mfopt._util.spacing import latin_ranks
from mfopt._util.types import Array, Indices

# The probability that `bounds` leaves out at an unbounded end: 3.7 deviations of a normal input.
_LEFT_OUT = 1e-4
_EXAMPLE = "{'load': scipy.stats.norm(1, 0.1)}"


class UncertainInputs:
    """What the user knows about the inputs that they do not control.

    Args:
        spec: A mapping of names to frozen `scipy.stats` distributions, independent unless it is a
            `Correlated`; or a table of equally likely scenarios (a data frame, or a mapping of names to
            equally long sequences), whose rows stay together.
        argument: What the user calls `spec`, for error messages.

    Attributes:
        names: The k inputs, in the order of the columns of every array here.
        distributions: Each name's distribution, or None for a table.
        correlation: That of a `Correlated`, otherwise None.
        table: The scenarios, shape (rows, k), or None for distributions.
        bounds: Shape (k, 2): the support where it ends, otherwise all but 1e-4 of the probability.
    """

    correlation: Array | None = None

    def __init__(self, spec: Any, argument: str = "uncertain") -> None:
        columns = _columns(spec, argument)
        check_size("uncertain inputs", len(columns))
        self.names: tuple[str, ...] = tuple(columns)
        self.distributions: dict[str, Any] | None = None
        self.table: Array | None = None
        self.bounds: Array
        observed = [name for name, column in columns.items() if hasattr(column, "__len__")]
        if len(observed) == len(columns):
            self.table = _table(columns, argument)
            self.bounds = np.column_stack([self.table.min(axis=0), self.table.max(axis=0)])
            return
        self.distributions = columns
        self.bounds = np.array([_bounds(d, f"{argument}[{name!r}]") for name, d in columns.items()])
        if isinstance(spec, Correlated):
            self.correlation = spec.correlation

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for distribution in (self.distributions or {}).values():
            mend(distribution)

    @property
    def spec(self) -> Mapping[str, Any]:
        """What gives these inputs again, made of public classes."""
        if self.distributions is None:
            assert self.table is not None
            return dict(zip(self.names, self.table.T, strict=True))
        if self.correlation is None:
            return self.distributions
        return Correlated(self.distributions, self.correlation)

    @cached_property
    def marginals(self) -> list[Marginal]:
        if self.distributions is not None:
            return [Marginal.of(distribution) for distribution in self.distributions.values()]
        assert self.table is not None
        pairs = zip(self._table_scores.T, self.table.T, strict=True)
        return [Marginal(np.unique(scores), np.unique(column)) for scores, column in pairs]

    @cached_property
    def mixing(self) -> Array:
        """The symmetric matrix that turns independent normal scores into the inputs' own."""
        correlation = np.eye(len(self.names)) if self.correlation is None else self.correlation
        if self.table is not None:
            varying = np.flatnonzero(np.ptp(self.table, axis=0))
            if len(varying) > 1:
                correlation[np.ix_(varying, varying)] = np.corrcoef(self._table_scores.T[varying])
        variances, axes = np.linalg.eigh(correlation)
        return np.asarray(axes * np.sqrt(np.where(variances > 1e-10, variances, 0.0)) @ axes.T)

    def at(self, scores: Array) -> Array:
        """The inputs at independent normal scores, shape (n, k). A table's need not be rows of it."""
        own = self.mixing @ scores.T
        return np.column_stack([marginal(row) for marginal, row in zip(self.marginals, own, strict=True)])

    @cached_property
    def row_scores(self) -> Array:
        """The independent normal scores of a table's rows."""
        return np.asarray(self._table_scores @ np.linalg.pinv(self.mixing, 1e-6))

    @cached_property
    def _table_scores(self) -> Array:
        from scipy.special import ndtri
        from scipy.stats import rankdata

        assert self.table is not None
        return np.asarray(ndtri((rankdata(self.table, axis=0) - 0.5) / len(self.table)))

    def nearest(self, inputs: Array, emphasis: Array | float = 1.0) -> Array:
        """The nearest inputs that can occur: rows of a table, or values of discrete distributions."""
        if self.table is not None:
            width = np.ptp(self.bounds, axis=1)
            weights = emphasis / np.where(width > 0, width, np.inf) ** 2
            return self.table[[(np.square(self.table - row) @ weights).argmin() for row in inputs]]
        inputs = inputs.copy()
        for column, marginal in zip(inputs.T, self.marginals, strict=True):
            if marginal.discrete:
                column[:] = marginal.values[np.abs(column[:, None] - marginal.values).argmin(axis=1)]
        return inputs

    def sample(self, n: int, seed: int | None) -> Array:
        """Equally weighted scenarios, shape (n, k); a table of at most n rows gives all its rows.

        Each input is cut into n equally likely strata, and a scrambled Sobol' sequence pairs them.
        A few of the outermost points may lie beyond `bounds` once n is in the thousands.
        """
        if not isinstance(n, Integral) or n < 1:
            raise ValueError(f"n must be a whole number of scenarios, 1 or more, got {n!r}.")
        if self.table is not None:
            return self.table[_representative_rows(self.table, n, np.random.default_rng(seed))]
        return self.stratified(latin_ranks(n, len(self.names), seed))

    def stratified(self, ranks: Indices) -> Array:
        """The strata that independent ranks name, paired anew if the inputs are correlated."""
        from scipy.special import ndtri

        assert self.distributions is not None
        n = len(ranks)
        if self.correlation is not None:
            ranks = (ndtri((ranks + 0.5) / n) @ self.mixing).argsort(axis=0).argsort(axis=0)
        return np.column_stack([strata(d, n)[ranks[:, j]] for j, d in enumerate(self.distributions.values())])


def _representative_rows(table: Array, n: int, rng: np.random.Generator) -> Indices:
    """One row from each of n cells of equally many rows, cut as in a k-d tree."""
    if len(table) <= n:
        return np.arange(len(table))
    spread = table.std(axis=0)
    scaled = table / np.where(spread > 0, spread, 1)

    def choose(rows: Indices, count: int) -> list[int]:
        widest = scaled[rows, scaled[rows].var(axis=0).argmax()]
        if count == 1:
            # Central in one column only: a row central in all would shrink the spread of each.
            return [rows[np.abs(widest - widest.mean()).argmin()]]
        rows, half = rows[widest.argsort(kind="stable")], count // 2
        cut = round(len(rows) * half / count)
        return choose(rows[:cut], half) + choose(rows[cut:], count - half)

    return np.array(choose(rng.permutation(len(table)), n))


def _columns(spec: Any, argument: str) -> dict[str, Any]:
    if not isinstance(spec, Mapping) and not (hasattr(spec, "columns") and hasattr(spec, "__getitem__")):
        raise TypeError(
            f"{argument} must map names to distributions, as in {_EXAMPLE}, "
            f"or be a table of scenarios, got {spec!r}."
        )
    names = list(spec if isinstance(spec, Mapping) else spec.columns)
    if not names:
        raise ValueError(f"{argument} is empty; name at least one input, as in {_EXAMPLE}.")
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"{argument} needs a different string as the name of each input, got {names!r}.")
    return {name: spec[name] for name in names}


def _table(columns: dict[str, Any], argument: str) -> Array:
    arrays = {}
    for name, column in columns.items():
        try:
            values = np.array(column, dtype=float)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"{argument}[{name!r}] must be a distribution or a sequence of numbers ({error}); "
                "give categories as numeric codes."
            ) from None
        if values.ndim != 1 or len(values) < 2:
            raise ValueError(
                f"{argument}[{name!r}] must be a flat sequence of two or more scenarios, got {column!r}."
            )
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            raise ValueError(f"{argument}[{name!r}] is {values[row]} in row {row}; drop or fill that row.")
        arrays[name] = values
    lengths = {name: len(values) for name, values in arrays.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"{argument} has columns of lengths {lengths}; give each one value a scenario.")
    return np.column_stack(list(arrays.values()))


def _bounds(distribution: Any, label: str) -> Array:
    """The range of a distribution, which is checked on the way."""
    if hasattr(distribution, "__len__"):
        raise TypeError(
            f"{label} is not a distribution though other inputs are, got {distribution!r}; give all of "
            "them as observed values, or wrap these in scipy.stats.rv_histogram or rv_discrete."
        )
    if isinstance(distribution, Relative):
        raise TypeError(f"{label} is {distribution}, which has a nominal value only in input_noise=.")
    mend(distribution)
    try:
        median = quantiles(distribution, 0.5)
    except (AttributeError, TypeError):
        raise TypeError(
            f"{label} must be a frozen scipy.stats distribution of one variable, such as "
            f"scipy.stats.norm(1, 0.1), got {distribution!r}; dependent inputs go in Correlated or a table."
        ) from None
    if median.ndim != 0:
        raise ValueError(f"{label} has parameters of shape {median.shape}; give each input its own name.")
    if not np.isfinite(median):
        raise ValueError(f"{label} has the median {median}; check its parameters (a scale must be positive).")
    support = np.array(distribution.support(), dtype=float)
    inner = quantiles(distribution, np.array([_LEFT_OUT, 1 - _LEFT_OUT]))
    # An end of the support that lies far from all the probability, as 0 does for a narrow
    # log-normal, would leave most of the range empty.
    return np.where(np.abs(support - inner) <= 0.1 * (inner[1] - inner[0]), support, inner)


def with_corners(inputs: UncertainInputs, scenarios: Array) -> Array:
    """The scenarios, then a copy with bounded inputs pushed to their ends, where worst cases lie."""
    if inputs.distributions is None:
        return scenarios
    pushed = scenarios.copy()
    for column, bounds, distribution in zip(
        pushed.T, inputs.bounds, inputs.distributions.values(), strict=True
    ):
        # By rank, so that both ends are reached where most of a discrete input's values are equal.
        rank = (column.argsort(kind="stable").argsort() + 0.5) / len(column)
        bounded = bounds == np.array(distribution.support())
        column[:] = np.select([bounded[0] & (rank <= 0.4), bounded[1] & (rank >= 0.6)], bounds, column)
    return np.vstack([scenarios, pushed])

"""The uncertain inputs: distributions, or a table of observed scenarios."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from numbers import Integral
from types import MappingProxyType
from typing import Any

import numpy as np

from mfopt._risk.cases import Cases, CaseSet, warn_of_weights
from mfopt._risk.checking import checked_bounds, checked_table, columns_of, rank_correlation
from mfopt._risk.distributions import Marginal, Measured, cumulated, few_values, mend, strata
from mfopt._risk.specifications import Correlated
from mfopt._util.checks import brief
from mfopt._util.limits import check_size
from mfopt._util.spacing import latin_ranks
from mfopt._util.types import Array, Indices

_FEW_ROWS, _FEW_VALUES = 12, 32  # A table, or discrete distributions, count as cases up to so many.
_CASE_ROWS = 1000


class UncertainInputs:
    """What the user knows about the inputs that they do not control.

    Args:
        spec: A mapping of names to frozen `scipy.stats` distributions, independent unless it is a
            `Correlated`; or a table of equally likely scenarios (a data frame, or a mapping of names to
            equally long sequences), whose rows stay together; or `Cases`. Columns of samples may stand among
            distributions; those of one length then keep their rank correlation.
        argument: What the user calls `spec`, for error messages.

    Attributes:
        names: The k inputs, in the order of the columns of every array here.
        distributions: Each name's distribution, or None for a table.
        correlation: That of a `Correlated`, otherwise None.
        table: The scenarios, shape (rows, k), or None for distributions. Cases are repeated in it by weight.
        labels: For each input of `Cases` that has labels, those that the numbers 0, 1 and so on stand for.
        bounds: Shape (k, 2): the support where it ends, otherwise all but 1e-4 of the probability.
    """

    # Pickles of format 1 lack these.
    correlation: Array | None = None
    labels: Mapping[str, tuple[Any, ...]] = MappingProxyType({})
    _given: Any = None

    def __init__(self, spec: Any, argument: str = "uncertain") -> None:
        columns = columns_of(spec.table if isinstance(spec, Cases) else spec, argument)
        check_size("uncertain inputs", len(columns))
        self.names: tuple[str, ...] = tuple(columns)
        self.distributions: dict[str, Any] | None = None
        self.table: Array | None = None
        self.bounds: Array
        observed = {name: column for name, column in columns.items() if hasattr(column, "__len__")}
        if len(observed) == len(columns):
            self.table = self._repeated(spec) if isinstance(spec, Cases) else checked_table(columns, argument)
            self.bounds = np.column_stack([self.table.min(axis=0), self.table.max(axis=0)])
            if not isinstance(spec, Cases):
                warn_of_weights(columns, f"{argument}=")
            return
        samples = {name: checked_table({name: column}, argument)[:, 0] for name, column in observed.items()}
        self.distributions = columns | {name: Measured(column) for name, column in samples.items()}
        self.bounds = np.array(
            [checked_bounds(d, f"{argument}[{name!r}]") for name, d in self.distributions.items()]
        )
        if isinstance(spec, Correlated):
            self.correlation = spec.correlation
        elif samples:
            self._given, self.correlation = columns | samples, rank_correlation(samples, self.names)

    def _repeated(self, cases: Cases) -> Array:
        """Equally likely rows, for what need not be exact."""
        self._given = cases
        self.labels = {
            name: tuple(dict.fromkeys(column))
            for name, column in cases.table.items()
            if any(isinstance(cell, str | bool) for cell in column)
        }
        counts = np.ceil(_CASE_ROWS * np.array(cases.weights)).astype(int)
        return np.repeat(self._rows_of(cases), counts, axis=0)

    def _rows_of(self, cases: Cases) -> Array:
        rows = zip(*cases.table.values(), strict=True)
        return self.coded([dict(zip(self.names, row, strict=True)) for row in rows])

    def named(self, row: Sequence[float]) -> dict[str, Any]:
        """One scenario as the user's code gets it."""
        pairs = zip(self.names, row, strict=False)
        return {name: self.labels[name][round(x)] if name in self.labels else float(x) for name, x in pairs}

    def coded(self, scenarios: Sequence[Mapping[str, Any]]) -> Array:
        """The inverse of `named`, shape (n, k)."""
        for name, labels in self.labels.items():
            if strangers := [one[name] for one in scenarios if one[name] not in labels]:
                raise ValueError(
                    f"{name}={strangers[0]!r} is not among the cases, which have {list(labels)}."
                )
        rows = [
            [self.labels[n].index(one[n]) if n in self.labels else one[n] for n in self.names]
            for one in scenarios
        ]
        return np.reshape(rows, (-1, len(self.names))).astype(float)

    @cached_property
    def cases(self) -> CaseSet | None:
        """`Cases`, a short table, or the independent inputs that have only a few values between them."""
        if self.table is not None:
            rows, weights = (
                (self._rows_of(self._given), self._given.weights) if self._given else (self.table, None)
            )
            values, places = np.unique(rows, axis=0, return_inverse=True)
            totals = np.bincount(places.ravel(), weights)
            is_few = self._given or len(values) <= _FEW_ROWS
            return CaseSet(np.arange(len(self.names)), values, totals / totals.sum()) if is_few else None
        columns, axes, masses = [], list[Array](), np.ones(1)
        for column, distribution in enumerate((self.distributions or {}).values()):
            is_independent = self.correlation is None or np.count_nonzero(self.correlation[column]) == 1
            if is_independent and (own := few_values(distribution, _FEW_VALUES // len(masses))) is not None:
                masses = np.outer(masses, np.diff(cumulated(distribution, own), prepend=0.0)).ravel()
                columns.append(column)
                axes.append(own)
        return (
            CaseSet(np.array(columns), np.array(list(product(*axes))), masses / masses.sum())
            if axes
            else None
        )

    def summed(self, most: int) -> CaseSet | None:
        """The cases, if they cover every input and are `Cases` or no more than `most`."""
        cases = self.cases
        is_whole = cases is not None and len(cases.columns) == len(self.names)
        return (
            cases
            if cases and is_whole and (isinstance(self._given, Cases) or len(cases.values) <= most)
            else None
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for distribution in (self.distributions or {}).values():
            mend(distribution)

    @property
    def spec(self) -> Any:
        """What gives these inputs again, made of public classes."""
        if self._given is not None:
            return self._given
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
        if self._given:
            return [Marginal.of(Measured(column)) for column in self.table.T]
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
            raise ValueError(f"n must be a whole number of scenarios, 1 or more, got {brief(n)}.")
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

"""What users wrap their distributions in."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfopt._util.checks import brief, is_positive
from mfopt._util.pickles import public
from mfopt._util.types import Array


@public("mfopt")
@dataclass(frozen=True)
class Relative:
    """In `input_noise=`, a tolerance as a share of the nominal value: the part is `nominal * (1 + offset)`.

    Args:
        share: The deviation of a normal offset, or the offset's distribution, which lies about 0.

    Example:
        >>> from scipy import stats
        >>> from mfopt import Relative
        >>> input_noise = {"width": Relative(0.02), "depth": Relative(stats.uniform(-0.05, 0.1))}
    """

    share: Any

    def __post_init__(self) -> None:
        if not (is_positive(self.share) or hasattr(self.share, "support")):
            raise ValueError(
                f"Relative needs a positive share, such as 0.02 for 2%, or a frozen scipy.stats distribution "
                f"of that share; got {brief(self.share)}."
            )


@public("mfopt")
class Correlated(Mapping[Any, Any]):
    """Inputs with any distributions, joined by a Gaussian copula; for `uncertain=` or `input_noise=`.

    Args:
        distributions: Each input's own distribution. In `input_noise=`, also a deviation or a `Relative`.
        correlation: The correlations of the inputs' normal scores, in the order of `distributions`; for
            normal inputs, these are their own. A data frame is read by its labels.

    Example:
        >>> from scipy import stats
        >>> from mfopt import Correlated
        >>> loads = {"axial": stats.norm(500, 100), "moment": stats.gumbel_r(2000, 300)}
        >>> list(Correlated(loads, [[1, 0.5], [0.5, 1]]))
        ['axial', 'moment']
    """

    def __init__(self, distributions: Mapping[Any, Any], correlation: ArrayLike) -> None:
        if not isinstance(distributions, Mapping) or not distributions:
            raise TypeError(
                f"distributions must map each input's name to its own, got {brief(distributions)}."
            )
        if any(hasattr(one, "__len__") for one in distributions.values()):
            raise TypeError("Correlated needs distributions. A table's rows stay together: give it as it is.")
        self.distributions = dict(distributions)
        self.correlation = _checked_correlation(correlation, list(distributions))

    def __getitem__(self, name: Any) -> Any:
        return self.distributions[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.distributions)

    def __len__(self) -> int:
        return len(self.distributions)

    def __repr__(self) -> str:
        return f"Correlated({self.distributions!r}, {self.correlation.tolist()!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.distributions, self.correlation.tolist())


def _checked_correlation(correlation: Any, names: list[Any]) -> Array:
    count = len(names)
    if set(names) <= set(getattr(correlation, "columns", ())):
        correlation = (correlation.loc[names] if set(names) <= set(correlation.index) else correlation)[names]
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (count, count) or not np.isfinite(matrix).all():
        raise ValueError(
            f"correlation must be a {count} by {count} matrix for {names}, got {brief(correlation)}."
        )
    if not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
        raise ValueError(
            f"correlation must be symmetric with ones on its diagonal, got {matrix.tolist()}; divide a "
            "covariance by both deviations."
        )
    if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-8:
        raise ValueError(
            f"No inputs can have the correlation {matrix.tolist()}, as it has the negative eigenvalue "
            f"{least:.3g}; weaken the entries that contradict one another."
        )
    return matrix

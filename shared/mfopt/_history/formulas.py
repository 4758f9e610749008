"""`known=`: outputs that are free formulas of the design."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from mfopt._history.evaluation import Evaluation, constraint_key
from mfopt._space.space import Params
from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner

Formula = Callable[[Params], float]

_AGREEMENT = 1e-3  # A reported value may differ from the formula by this share of the output's size.


def check_known(known: Any) -> None:
    entries = known.items() if isinstance(known, Mapping) else [(None, None)]
    if not all(isinstance(output, Integral | str) and callable(formula) for output, formula in entries):
        raise TypeError(
            "known must map an objective's index or a constraint's name to a function of the design, as in "
            f"{{0: price, 'gap': clearance}}; got {brief(known)}."
        )


def with_formulas(
    known: Mapping[Any, Any],
    as_given: Callable[[Params], Any],
    runs: Sequence[Evaluation],
    top: int,
    warn: Warner,
) -> tuple[dict[str, Formula], list[Evaluation]]:
    """The formulas that the top level bears out, by output; and `runs` with every known constraint.

    Args:
        as_given: Turns a design into what the user's functions take.
    """
    formulas, runs = dict[str, Formula](), list(runs)
    for output, function in known.items():
        formula, is_limit = partial(_computed, output, function, as_given), isinstance(output, str)
        pairs = []
        for row, run in enumerate(runs):
            if run.measured and math.isfinite(value := formula(run.params)):
                given = run.constraints.get(output, math.nan) if is_limit else run.values[output]
                if math.isfinite(given) and run.level == top:
                    pairs.append((given, value, run.params))
                elif is_limit and not math.isfinite(given):
                    unset = tuple(name for name in run.unset if name != output)
                    runs[row] = replace(run, unset=unset).finished(
                        run.values, run.constraints | {output: value}
                    )
        size = max((abs(value) for _, value, _ in pairs), default=0.0)
        if differing := [pair for pair in pairs if abs(pair[0] - pair[1]) > _AGREEMENT * size + 1e-12]:
            given, value, params = differing[0]
            warn(
                f"known {output!r}",
                f"known[{output!r}] gives {value:.6g} at {brief(params)}, where the top level reported "
                f"{given:.6g}. The formula is set aside, and the reported values are modelled. Mend one of "
                "them.",
            )
        else:
            formulas[constraint_key(output) if is_limit else str(output)] = formula
    return formulas, runs


def _computed(output: Any, function: Any, as_given: Callable[[Params], Any], design: Params) -> float:
    """NaN for a design that lacks a parameter which the formula reads, as one of an earlier space may."""
    try:
        value = function(as_given(design))
    except KeyError:
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        raise TypeError(f"known[{output!r}] must return one number, but returned {brief(value)}.") from None

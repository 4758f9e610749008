"""What a study stores of its risk, so that a sampler with other options cannot pass unnoticed."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from mfopt._risk import measures
from mfopt._risk.cases import Cases
from mfopt._risk.distributions import quantiles
from mfopt._risk.inputs import UncertainInputs
from mfopt._risk.measures import RiskLimit, RiskMeasure
from mfopt._util.diagnostics import Warner

_MARKS = np.array([1e-4, 0.1, 0.5, 0.9, 1 - 1e-4])  # Distributions are told apart by these quantiles.


def record(
    risk: Sequence[RiskMeasure],
    limits: Sequence[RiskLimit],
    relative: Collection[str],
    **sources: UncertainInputs | None,
) -> dict[str, Any]:
    return {
        "risk": [_described(measure) for measure in risk],
        "limits": [[_described(one.measure), one.limit, one.output] for one in limits],
        "relative": sorted(relative),
    } | {argument: source and _fingerprint(source) for argument, source in sources.items()}


def limits_to_keep(stored: dict[str, Any], own: dict[str, Any], warn: Warner) -> list[RiskLimit]:
    """The stored limits on outputs that the sampler's `own` record leaves free. Each difference is told."""
    limited = {output for _, _, output in own["limits"]}
    absent = [entry for entry in stored["limits"] if entry not in own["limits"]]
    kept = [entry for entry in absent if entry[2] not in limited and entry[0]["arguments"] is not None]
    if kept:
        warn(
            "limits kept",
            f"this study was run with the limits {_listed(kept)}, which its sampler lacks. They stay in "
            "force. To change one, give another limit on the same output.",
        )
    if replaced := [entry for entry in absent if entry not in kept]:
        warn(
            "limits changed",
            f"this study was run with the limits {_listed(replaced)}, but its sampler has "
            f"{_listed(own['limits'])}, which may be looser. The sampler's apply.",
        )
    changed = []
    if stored["risk"] != own["risk"]:
        changed.append(f"risk= (it was {', '.join(one['text'] for one in stored['risk'])})")
    for argument in ("uncertain", "input_noise"):
        names = _differing(stored[argument] or {}, own[argument] or {})
        if argument == "input_noise":
            names |= {*stored["relative"]} ^ {*own["relative"]}
        if names:
            changed.append(f"the distributions in {argument}= of {sorted(names)}")
    if changed:
        warn(
            "risk changed",
            f"this study's sampler differs from the one that it began with in {' and '.join(changed)}. The "
            "sampler's options apply, so its risks and limits mean something else than before.",
        )
    return [RiskLimit(getattr(measures, one["class"])(**one["arguments"]), *rest) for one, *rest in kept]


def _described(measure: RiskMeasure) -> dict[str, Any]:
    """A user's own measure is recognised by its text, but cannot be rebuilt."""
    kind = type(measure)
    built_in = getattr(measures, kind.__name__, None) is kind
    return {
        "text": kind.__name__ if kind.__repr__ is object.__repr__ else repr(measure)[:200],
        "class": kind.__name__,
        "arguments": dict(vars(measure)) if built_in else None,
    }


def _listed(limits: list[list[Any]]) -> list[str]:
    return [f"{measure['text']} of {output} <= {limit:g}" for measure, limit, output in limits]


def _fingerprint(source: UncertainInputs) -> dict[str, list[float]]:
    """For each input: some quantiles, and one number that changes with its correlations."""
    if source.table is None:
        marks = [quantiles(one, _MARKS) for one in (source.distributions or {}).values()]
    else:
        marks = list(np.quantile(source.table, _MARKS, axis=0).T)
    keys = [1 + zlib.crc32(name.encode()) / 2**32 for name in source.names]
    ties = source.mixing @ keys - keys
    if isinstance(source.spec, Cases):  # Their weights and labels count too.
        ties += (
            zlib.crc32(repr((source.spec.table, np.round(source.spec.weights, 9).tolist())).encode()) / 2**32
        )
    return {
        name: [float(f"{number:.9g}") for number in (*own, tie)]
        for name, own, tie in zip(source.names, marks, ties, strict=True)
    }


def _differing(stored: dict[str, list[float]], own: dict[str, list[float]]) -> set[str]:
    def same(old: list[float], new: list[float]) -> bool:
        close = np.allclose(old[:-1], new[:-1], rtol=1e-8, atol=1e-6 * (old[-2] - old[0]))
        return close and abs(old[-1] - new[-1]) < 1e-6

    return {
        name
        for name in {*stored, *own}
        if not (name in stored and name in own and same(stored[name], own[name]))
    }

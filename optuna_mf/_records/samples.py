"""A trial's risk samples as user attributes, each small enough for MySQL's 64 KB."""

import json
from collections.abc import Mapping
from typing import Any

_KEY = "risk_samples"
_MOST_BYTES = 64_000
_NUMBER_BYTES = 26  # The longest float takes so many bytes in JSON, with its comma and space.


def keep_samples(trial: Any, record: dict[str, Any], key: str = _KEY) -> None:
    """A record that is too long is cut by rows. The first part says how many there are."""
    count = len(record["weights"])
    if len(json.dumps(record)) <= _MOST_BYTES or count < 2:
        trial.set_user_attr(key, record)
        return
    room = _MOST_BYTES - len(json.dumps(record | _rows(record, slice(0))))
    step = max(room // (_NUMBER_BYTES * (len(record["inputs"]) + len(record["outputs"]) + 1)), 1)
    first, *others = (_rows(record, slice(start, start + step)) for start in range(0, count, step))
    for number, part in enumerate(others, start=1):
        trial.set_user_attr(f"{key}:{number}", part)
    trial.set_user_attr(key, record | first | {"parts": 1 + len(others)})


def samples_of(user_attrs: Mapping[str, Any]) -> dict[str, Any] | None:
    """The whole record again."""
    first = user_attrs.get(_KEY)
    if not first or "parts" not in first:
        return first
    parts = [first, *(user_attrs[f"{_KEY}:{number}"] for number in range(1, first["parts"]))]
    joined: dict[str, Any] = {
        group: {name: [value for part in parts for value in part[group][name]] for name in first[group]}
        for group in ("inputs", "outputs")
    }
    return joined | {"weights": [w for part in parts for w in part["weights"]], "measures": first["measures"]}


def _rows(record: dict[str, Any], rows: slice) -> dict[str, Any]:
    groups: dict[str, Any] = {
        group: {name: column[rows] for name, column in record[group].items()}
        for group in ("inputs", "outputs")
    }
    return groups | {"weights": record["weights"][rows]}

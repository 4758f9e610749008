"""What the algorithm notes on an individual, kept apart from the outputs of the user's problem.

Each note is also an attribute of the individual, such as `individual.get("fidelity")`, until the problem
gives an output of the same name: the keys of `out` are the user's own.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from pymoo.core.individual import Individual

_NOTES = "mfopt"


def note(individual: Individual, **entries: Any) -> None:
    individual.data[_NOTES] = notes(individual) | entries
    for key, value in entries.items():
        if key not in individual.evaluated:
            dict.__setitem__(individual.data, key, value)


def notes(individual: Individual) -> dict[str, Any]:
    return individual.data.get(_NOTES, {})


def noted(individual: Individual, key: str) -> Any:
    """The attribute, which the user may have set; or the note, if the attribute is one of the outputs."""
    if _NOTES in individual.data and key in individual.evaluated:
        return notes(individual).get(key)
    return individual.get(key)


class Watched(dict[str, Any]):
    """An individual's data, which records whether what an evaluation needs was ever looked at.

    pymoo's own `Evaluator` passes on only `X`, so a problem would fall back on its default level, and
    nothing else in the result would show it.

    Attributes:
        unread: For each such key, a test of whether a value that is set could be what really ran.
        certain: False after a checkpoint, as another process may have done the looking.
    """

    def __init__(
        self, data: dict[str, Any], needs: Mapping[str, Callable[[Any], bool]], *, certain: bool
    ) -> None:
        super().__init__(data)
        self.unread, self.certain = dict(needs), certain

    def __getitem__(self, key: str) -> Any:
        self.unread.pop(key, None)
        return super().__getitem__(key)

    def __setitem__(self, key: str, value: Any) -> None:
        if key in self.unread and self.unread[key](value):
            del self.unread[key]
        super().__setitem__(key, value)

    def get(self, key: str, default: Any = None, /) -> Any:
        self.unread.pop(key, None)
        return super().get(key, default)

    def __reduce__(self) -> tuple[Any, ...]:
        self.unread.clear()  # It may be read in another process.
        return dict, (dict(self),)


def unread(individual: Individual) -> list[str]:
    """What an evaluation of `individual` needed, and nobody has looked at."""
    return sorted(getattr(individual.data, "unread", ()))

"""Pickles name public paths only, and carry a format number, so that private code is free to move."""

import operator
import pkgutil
from collections.abc import Callable
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)


def public(module: str) -> Callable[[_Class], _Class]:
    """A decorator that makes pickles and `help` name a class by the module that exports it."""

    def exported(cls: _Class) -> _Class:
        cls.__module__ = module
        return cls

    return exported


def check_format(what: str, stored: int, latest: int) -> None:
    if stored > latest:
        raise ValueError(
            f"This {what} was stored in format {stored} by a later mfopt; this one reads up to "
            f"format {latest}. Upgrade mfopt."
        )


class Call:
    """Unpickles as `function(*arguments)`."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def part_of_recipe(recipe: str, role: str) -> tuple[Any, ...]:
    """The `__reduce__` of a part that users can reach only as `Strategy.named(recipe).<role>`."""
    strategy = Call(operator.methodcaller("named", recipe), Call(pkgutil.resolve_name, "mfopt:Strategy"))
    return getattr, (strategy, role)

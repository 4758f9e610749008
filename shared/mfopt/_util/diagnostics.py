"""The warnings and the log."""

import logging
import warnings
from collections.abc import Iterable

from mfopt._util.pickles import public

logger = logging.getLogger("mfopt")


@public("mfopt")
class MFWarning(UserWarning):
    """The category of every warning that mfopt gives."""


class Warner:
    """Gives each kind of warning once in a study, whatever the warning filters say."""

    def __init__(self, given: Iterable[str] = ()) -> None:
        self.given = set(given)

    def __call__(self, kind: str, message: str) -> None:
        if kind not in self.given:
            self.given.add(kind)
            warnings.warn(f"mfopt: {message}", MFWarning, stacklevel=2)

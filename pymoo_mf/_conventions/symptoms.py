"""Signs, during a run and at its end, that the script does not do what its author meant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymoo.core.individual import Individual
from pymoo.termination.fmin import MinimumFunctionValueTermination
from pymoo.termination.max_gen import MaximumGenerationTermination

from mfopt._engine import Warner
from pymoo_mf._conventions.termination import criteria_of
from pymoo_mf._records.logbook import Logbook
from pymoo_mf._records.notes import notes

_ERRORS_FOR_A_BUG = 10  # So many exceptions, with no other outcome before them, end the run.
_GAPS_FOR_A_WARNING = 3  # So many top-level evaluations that all lack an output suggest that it is never set.


def check_progress(told: Sequence[Individual], logbook: Logbook, warn: Warner) -> None:
    """Warn of the first exception. Raise if there have been only exceptions, which looks like a bug."""
    errors = [error for individual in told if (error := notes(individual).get("error"))]
    if errors:
        warn("error", f"an evaluation raised, and counts as failed, as will later ones:\n{errors[0]}")
        finished = logbook.finished()
        if len(finished) >= _ERRORS_FOR_A_BUG and all(notes(one).get("error") for one in finished):
            raise RuntimeError(f"All {len(finished)} evaluations so far have raised. The last:\n{errors[-1]}")
    if not told and logbook.asked:
        warn(
            "waiting",
            f"tell() got nothing new, and {len(logbook.asked)} individual(s) still hold part of the budget. "
            "If their evaluation was interrupted, evaluate and tell algorithm.pending, or give lost_after=.",
        )


def check_outputs(logbook: Logbook, top: int, warn: Warner) -> None:
    """pymoo fills in an output that `_evaluate` forgets with infinity, and says nothing."""
    paid = [run for run in logbook.runs if run.level == top and run.state != "pending" and not run.imported]
    tried = [one for run in paid if not notes(one := logbook.individuals[run.key]).get("error")]
    for name in "FGH" if len(tried) >= _GAPS_FOR_A_WARNING else "":
        is_unset = np.isposinf if name == "G" else np.isinf  # Minus infinity meets a limit.
        if all(is_unset(one.get(name)).any() for one in tried):
            warn(
                "unset",
                f"out[{name!r}] was unset or infinite in all {len(tried)} top-level evaluations so far, "
                "so none can be the answer. Set it to finite numbers in _evaluate.",
            )


def check_end(algorithm: Any, logbook: Logbook, warn: Warner) -> None:
    """A generation of pymoo's own algorithms is a whole population, so a converted script has too few."""
    counts = [
        part for part in criteria_of(algorithm.termination) if isinstance(part, MaximumGenerationTermination)
    ]
    if not logbook.has_searched() and any(count.has_terminated() for count in counts):
        warn(
            "n_gen",
            f"n_gen ended the study within its start design, after {len(logbook.finished())} evaluation(s), "
            "so nothing was optimised. A generation is batch_size evaluations, by default one. Raise n_gen, "
            "or give budget= instead.",
        )
    for part in criteria_of(algorithm.termination):
        # pymoo divides `fmin` by the best value, which goes wrong when both are negative.
        reached = isinstance(part, MinimumFunctionValueTermination) and part.has_terminated()
        if reached and (best := algorithm.opt.get("F").min()) > part.fmin:
            warn(
                "fmin",
                f"pymoo's termination ended the study at F={best:g}, which has not reached fmin="
                f"{part.fmin:g}. It needs a positive fmin, so add a constant to F.",
            )

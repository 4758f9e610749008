"""Rounds as tables: individuals go out as a sheet, and its rows finish or correct them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mfopt._engine import Session
from pymoo_mf._functions.result import algorithm_of

if TYPE_CHECKING:
    import pandas


def ask_table(algorithm: Any, n: int) -> pandas.DataFrame:
    """The next round, as a sheet with empty columns for its results. `tell_table` takes it back.

    Each row is in `algorithm.pending`, and holds its cost, until it is told. Pickle the algorithm to keep it
    between rounds. Text that a spreadsheet would take for a formula gets a leading quote.

    Args:
        algorithm: An `MFAlgorithm` that has been set up with a problem, which need not evaluate anything.
        n: How many runs to ask for. There are fewer, or none, once the study is about to end.

    Returns:
        The columns of `history`, after `run`. With stages, `previous_run` is the one to go on from.

    Example:
        >>> import pymoo_mf
        >>> from pymoo.core.problem import Problem
        >>> algorithm = pymoo_mf.MFAlgorithm({"model": 1, "lab": 10}, seed=0).setup(Problem(1, xl=0, xu=1))
        >>> list(pymoo_mf.ask_table(algorithm, 3).columns)
        ['run', 'x0', 'fidelity', 'value', 'failed', 'cost']
    """
    Session.check_round(n)
    algorithm = algorithm_of(algorithm)
    usual, algorithm.batch_size = algorithm.batch_size, n
    try:
        runs = [algorithm._logbook.run_of(individual) for individual in algorithm.ask()]
    finally:
        algorithm.batch_size = usual
    session = algorithm._session()
    return session.sheet(runs, algorithm._records.schema(session))


def tell_table(algorithm: Any, table: Any) -> int:
    """Record the results in a sheet from `ask_table`, or corrections in one from `history`.

    A row with blank results waits, and one whose `failed` is true has failed. Edited variables are what was
    run, and a row without a `run` is a design of your own, which is paid for like the others. Rounding, the
    rows' order and further columns do not matter. If any cell is wrong, the error names it, and nothing is
    recorded.

    Telling a row again changes nothing, unless it differs. The new individual then keeps the old one as
    `individual.get("corrects")`.

    Args:
        algorithm: The algorithm that was asked, a checkpoint of it, or its result, which is then renewed.
        table: A pandas data frame.

    Returns:
        How many rows were new or corrected.

    Example:
        >>> import pymoo_mf
        >>> from pymoo.core.problem import Problem
        >>> algorithm = pymoo_mf.MFAlgorithm(seed=0).setup(Problem(1, xl=0, xu=1))
        >>> sheet = pymoo_mf.ask_table(algorithm, 2)
        >>> [pymoo_mf.tell_table(algorithm, sheet.assign(value=[typed, 3.0])) for typed in (0.2, 2.0, 2.0)]
        [2, 1, 0]
    """
    given, algorithm = algorithm, algorithm_of(algorithm)
    session, records = algorithm._session(), algorithm._records
    runs = session.read_round(table, records.schema(session))
    if told := [algorithm._logbook.record(run, records) for run in runs]:
        algorithm._start()
        algorithm._set_optimum()
        algorithm._reopen()
        algorithm._count(told)
        if given is not algorithm:
            fresh = algorithm.result()
            vars(given).update({name: getattr(fresh, name) for name in ("opt", "X", "F", "G", "H", "CV")})
    return len(told)

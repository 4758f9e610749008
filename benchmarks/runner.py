"""What every benchmark shares: resumable runs in worker processes, and Markdown tables."""

import json
import multiprocessing
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from pathlib import Path

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def read_rows(path: Path | str | None) -> list[dict]:
    """The rows of a JSON Lines file; none if there is no such file."""
    if path is None or not Path(path).exists():
        return []
    return [json.loads(line) for line in Path(path).read_text().splitlines() if line.strip()]


def run_jobs(
    function: Callable[..., dict],
    jobs: Iterable[dict],
    out: Path | str | None = None,
    *,
    workers: int = 2,
    time_limit: float | None = None,
) -> list[dict]:
    """Call ``function(**job)`` for each job in single-threaded worker processes.

    Workers are spawned, so ``function`` stands at the top level of a module other than a package's
    ``__main__.py``, and the calling script has an ``if __name__ == "__main__"`` guard.

    Args:
        function: returns a dictionary that JSON can hold.
        jobs: keyword arguments that JSON can hold, started in this order.
        out: JSON Lines file to which each row is appended. A job that is already there is skipped.
        workers: number of processes.
        time_limit: wall seconds after which no new job starts.

    Returns:
        A row ``{**job, **result}`` for each finished job, earlier ones included, in the jobs' order.
        If a job raises, the running ones are finished and saved before the error is passed on.
    """
    jobs = list(jobs)
    saved = read_rows(out)
    rows = [_find(job, saved) for job in jobs]
    waiting = deque(i for i, row in enumerate(rows) if row is None)
    deadline = time.monotonic() + (float("inf") if time_limit is None else time_limit)
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # Inherited by the workers.
    running, errors = {}, []
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        while True:
            while waiting and len(running) < workers and not errors and time.monotonic() < deadline:
                i = waiting.popleft()
                running[pool.submit(function, **jobs[i])] = i
            if not running:
                break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                i = running.pop(future)
                if future.exception() is not None:
                    errors.append(future.exception())
                else:
                    rows[i] = _save({**jobs[i], **future.result()}, out)
    if errors:
        raise errors[0]
    if waiting:
        print(f"Time limit reached: {len(waiting)} of {len(jobs)} jobs not started.", file=sys.stderr)
    return [row for row in rows if row is not None]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print an aligned Markdown table and a blank line. Floats get four significant digits."""
    lines = [[f"{c:.4g}" if isinstance(c, float) else str(c) for c in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("| " + " | ".join(c.ljust(width) for c, width in zip(line, widths, strict=True)) + " |")
    print()


def _find(job: dict, rows: list[dict]) -> dict | None:
    wanted = json.loads(json.dumps(job)).items()  # As it reads back: tuples become lists.
    return next((row for row in rows if wanted <= row.items()), None)


def _save(row: dict, out: Path | str | None) -> dict:
    line = json.dumps(row, separators=(",", ":"), default=lambda array: array.tolist())
    if out is not None:
        Path(out).parent.mkdir(parents=True, exist_ok=True)
        with Path(out).open("a") as file:
            file.write(line + "\n")
    return json.loads(line)

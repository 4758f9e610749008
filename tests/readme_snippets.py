"""Run the Python blocks of a Markdown page in order, as a reader would. CI does so against the wheel."""

import re
import sys
from pathlib import Path


def snippets(page):
    return re.findall(r"```python\n(.*?)```", Path(page).read_text(encoding="utf-8"), re.DOTALL)


def run_snippets(page):
    names = {"__name__": "snippets"}
    for block in snippets(page):
        exec(block, names)
    return names


if __name__ == "__main__":
    found = run_snippets(sys.argv[1])
    assert 1030 < found["study"].best_value < 1045 and 1030 < found["result"].F[0] < 1045

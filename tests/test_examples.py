"""Runs every script in examples/ on a small budget. A new script needs a row in EXAMPLES."""

import re
import runpy
import sys
from pathlib import Path

import optuna
import pytest

FOLDER = Path(__file__).parents[1] / "examples"
NUMBER = r"(-?\d+\.?\d*)"

# Script: its arguments; a pattern with one number, which both hosts print; the range of that number.
EXAMPLES = {
    "airfoil.py": ("--budget 100", rf"{NUMBER} drag counts", (51, 75)),
    "airfoil_front.py": ("--budget 100 --samples 6", rf"least drag {NUMBER}", (45, 75)),
    "airfoil_tolerances.py": ("--budget 200 --checks 5", rf"(?:Optuna|pymoo): {NUMBER} \+-", (45, 110)),
    "bracket.py": ("--budget 35 --samples 12", rf"(?:Optuna|pymoo): superquantile {NUMBER}", (1, 1.9)),
    "bracket_two_ways.py": ("--budget 300", rf"surrogate .* true {NUMBER} mm", (1.2, 4)),
    "digits.py": ("--budget 24", rf"{NUMBER}% of held-out", (0.1, 4)),
    "stages.py": ("--budget 50", rf"cross-entropy {NUMBER}", (0.03, 0.5)),
}


def test_every_script_is_listed():
    assert {script.name for script in FOLDER.glob("*.py")} == set(EXAMPLES)


@pytest.mark.filterwarnings("ignore:mfopt. .* runs do not reach the tail")
@pytest.mark.filterwarnings("ignore:Polynomial chaos does not fit")
@pytest.mark.parametrize("script", EXAMPLES)
def test_example(script, monkeypatch, capsys, tmp_path, request):
    arguments, pattern, (low, high) = EXAMPLES[script]
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *arguments.split()])
    verbosity = optuna.logging.get_verbosity()
    request.addfinalizer(lambda: optuna.logging.set_verbosity(verbosity))

    runpy.run_path(str(FOLDER / script), run_name="__main__")

    printed = capsys.readouterr().out
    values = [float(value) for value in re.findall(pattern, printed)]
    assert len(values) == 2, printed
    assert all(low <= value <= high for value in values), printed
    if budget := re.search(rf"--budget {NUMBER}", arguments):
        costs = [float(cost) for cost in re.findall(rf"cost spent {NUMBER}", printed)]
        assert costs, printed
        assert all(0 < cost <= float(budget[1]) for cost in costs), printed

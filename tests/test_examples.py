"""Runs every script in examples/ on a small budget, through run.py. A new script needs a row in EXAMPLES."""

import os
import re
import shutil
import sys
from pathlib import Path

import optuna
import pytest

from run import WITH_SOLVERS, run_script

FOLDER = Path(__file__).parents[1] / "examples"
NUMBER = r"(\d+\.?\d*)"

# Each script has its flags, a pattern for a number that it prints, and the range of that number.
EXAMPLES = {
    "airfoil": ("--budget 100", rf"Lowest value: {NUMBER}", (51, 75)),
    "airfoil_front": ("--budget 100 --samples 6", rf"^{NUMBER} drag counts", (45, 75)),
    "airfoil_tolerances": ("--budget 160 --checks 5", rf"Predicted: {NUMBER}", (45, 110)),
    "bracket": ("--budget 35 --samples 12", rf"superquantile is {NUMBER}", (1, 1.9)),
    "bracket_two_ways": ("--budget 300", rf"surrogate: .* true {NUMBER} mm", (1.2, 4)),
    "digits": ("--budget 24", rf"{NUMBER}% of the held-out", (0.1, 4)),
    "lab_rounds": ("--budget 45", rf"In the end it is {NUMBER}", (75, 95)),
    "mesh_size": ("--budget 3.5", rf"Lowest value: {NUMBER}", (0.1, 3)),
    "pruning": ("--budget 3 --seed 1", rf"cross-entropy is {NUMBER}", (0.03, 0.4)),
    "reliability": ("--budget 150", rf"million rods, {NUMBER}%", (0.001, 0.15)),
    "stages": ("--budget 50 --strategy garland2020", rf"cross-entropy is {NUMBER}", (0.03, 0.5)),
    "xfoil": ("--budget 45", rf"Highest value: {NUMBER}", (75, 130)),
    "battery": ("--budget 45", rf"misfit is {NUMBER}", (0.4, 0.8)),
    "spar": ("--budget 120", rf"weighs {NUMBER}", (45.5, 46.6)),
}


@pytest.fixture
def printed(monkeypatch, capsys, tmp_path):
    def run(name, flags):
        if name == "xfoil" and not shutil.which("xfoil") and not os.environ.get("MFOPT_TEST_XFOIL"):
            pytest.skip("xfoil is not installed")
        if name in WITH_SOLVERS and not os.environ.get("MFOPT_TEST_SOLVERS"):
            pytest.skip("it needs mfopt[solvers]: install that, and set MFOPT_TEST_SOLVERS")
        run_script(FOLDER / f"{name}.py", *flags.split())
        return capsys.readouterr().out

    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    verbosity = optuna.logging.get_verbosity()
    yield run
    optuna.logging.set_verbosity(verbosity)


def test_every_script_is_listed():
    assert {script.stem for script in FOLDER.glob("*.py")} == set(EXAMPLES)


@pytest.mark.filterwarnings("ignore::mfopt.MFWarning")  # These budgets are too small to be trusted.
@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, printed):
    flags, pattern, (low, high) = EXAMPLES[name]
    text = printed(name, flags)
    found = re.search(pattern, text)
    assert found and low <= float(found[1]) <= high, text
    if name == "airfoil":
        assert Path("airfoil.png").read_bytes().startswith(b"\x89PNG")


def test_the_xfoil_example_goes_on_where_it_stopped(printed):
    printed("xfoil", "--budget 20")
    log = Path("xfoil_study/trial_0/log.txt")
    written = log.stat().st_mtime_ns
    assert "of 42" in printed("xfoil", "--budget 42")
    assert log.stat().st_mtime_ns == written
    assert len(list(Path("xfoil_study").glob("trial_*"))) == 2


def test_the_xfoil_example_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SystemExit, match="apt install xfoil"):
        run_script(FOLDER / "xfoil.py")

"""The package in OptunaHub's format."""

from pathlib import Path

import pytest

from readme_snippets import run_snippets

ROOT = Path(__file__).parents[3]
PACKAGE = ROOT / "hub/samplers/mfopt"


def test_it_loads_and_its_example_finds_the_minimum(monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("OPTUNAHUB_NO_ANALYTICS", "1")
    monkeypatch.setenv("GIT_PYTHON_REFRESH", "quiet")  # optunahub imports GitPython, which looks for git.
    names = run_snippets(PACKAGE / "README.md")
    assert names["study"].best_params["x"] == pytest.approx(0.3, abs=0.05)
    page = (PACKAGE / "README.md").read_text(encoding="utf-8")
    assert [name for name in names["mf"].__all__ if f"`{name}" not in page] == []


def test_it_has_what_the_registry_asks_for():
    front = (PACKAGE / "README.md").read_text(encoding="utf-8").split("---\n")[1]
    fields = dict(line.split(": ", 1) for line in front.splitlines())
    assert set(fields) == {"author", "title", "description", "tags", "optuna_versions", "license"}
    assert "sampler" in fields["tags"]
    assert (PACKAGE / "LICENSE").read_bytes() == (ROOT / "LICENSE").read_bytes()

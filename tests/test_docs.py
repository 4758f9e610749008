import re
from pathlib import Path

import optuna
import pytest

import mfopt
import optuna_mf
import pymoo_mf
from mfopt import parts
from readme_snippets import run_snippets

ROOT = Path(__file__).parents[1]


def test_the_readmes_snippets_find_the_minimum():
    names = run_snippets(ROOT / "README.md")
    assert names["study"].best_value == pytest.approx(-6.02074, abs=1e-3)
    assert names["result"].F[0] == pytest.approx(-6.02074, abs=1e-3)


def test_the_architecture_pages_own_parts_work(recwarn):
    study = optuna.create_study(sampler=run_snippets(ROOT / "docs/architecture.md")["sampler"])
    study.optimize(lambda t: (t.suggest_float("x", 0, 1) - 0.3) ** 2 + (t.user_attrs["fidelity"] == "coarse"))
    assert study.best_value < 1e-3
    assert not [warning for warning in recwarn if "mfopt" in str(warning.message)]


@pytest.mark.parametrize("module", [mfopt, parts, optuna_mf, pymoo_mf], ids=lambda module: module.__name__)
def test_every_public_name_exists_and_is_listed(module):
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in module.__all__ if not (getattr(module, name) and f"`{name}" in page)] == []


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"

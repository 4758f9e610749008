"""The manual's snippets, links and quoted warnings, and the docstrings' examples."""

import ast
import doctest
import importlib
import inspect
import pickle
import re
from concurrent import futures
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import optuna
import pytest
from pymoo.core.problem import ElementwiseProblem

import mfopt
import optuna_mf
import pymoo_mf
from mfopt import parts
from readme_snippets import run_snippets, snippets

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODULES = [mfopt, parts, optuna_mf, pymoo_mf]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def documented():
    """Each public class and function once, by its name."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            found.setdefault(getattr(module, name), f"{module.__name__}.{name}")
    return {name: thing for thing, name in found.items()}


def simulate(x, fidelity):
    return (x[0] - 0.3) ** 2 + 0.1 * x[0] * (fidelity == "coarse")


class Bowl(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = simulate(x, kwargs["fidelity"])


@pytest.fixture(autouse=True)
def in_a_scratch_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    verbosity = optuna.logging.get_verbosity()
    yield
    optuna.logging.set_verbosity(verbosity)
    plt.close("all")


@pytest.mark.filterwarnings("error::mfopt.MFWarning")
class TestSnippets:
    def test_readme(self):
        ratios = np.linspace(1, 3, 999)  # On the limit, the depth follows from its ratio to the width.
        depths = (20 * ratios * (1000 + 500 * ratios) * (1.1 + 0.05 * ratios)) ** (1 / 3)
        lightest = np.min(depths**2 / ratios)
        names = run_snippets(ROOT / "README.md")
        assert names["study"].best_value == pytest.approx(lightest, rel=2e-3)
        assert names["result"].F[0] == pytest.approx(lightest, rel=2e-3)

    def test_knowledge(self):
        names = run_snippets(ROOT / "docs/knowledge.md")
        assert names["fit"].best_params == pytest.approx({"start": 1.7, "rate": 0.6}, abs=0.01)
        assert names["study"].best_params == pytest.approx({"x": 0.4, "y": 0.7}, abs=0.01)

    def test_rounds(self):
        names = run_snippets(ROOT / "docs/rounds.md")
        assert names["best"].value > 89.95 and optuna_mf.spending(names["study"]).left > 8

    def test_tutorial(self):
        with pytest.warns(mfopt.MFWarning) as given:
            names = run_snippets(ROOT / "docs/tutorial.md")
        assert len(given) == 1  # It is the one that the page announces.
        assert names["two_levels"].best_value < 1.01 * names["one_level"].best_value
        assert names["nominal"].failure_probability > 0.4
        loads = {"down": 1000, "sideways": 500}
        rng = np.random.default_rng(0)
        loads = {name: rng.normal(mean, 100, 200_000) for name, mean in loads.items()}
        assert 0.005 < np.mean(names["stress"](**names["best"].params, **loads) > 300) < 0.011
        assert abs(names["excess"]) < 0.006

    def test_solver(self):
        names = run_snippets(ROOT / "docs/solver.md")
        assert names["study"].best_value < 50.4  # The least is 50.3, and the centre has 54.5.
        assert np.isnan(names["solve"](Path("diverging"), 9.5, 20))
        folders = [f"staged/{names['staged'].best_trial.number}", names["result"].opt[0].get("folder")]
        assert all("from iteration 20" in Path(folder, "log.txt").read_text() for folder in folders)

    def test_converting(self):
        names = run_snippets(ROOT / "docs/converting.md")
        assert names["study"].best_value == pytest.approx(0.005, abs=0.005)
        assert names["result"].F[0] == pytest.approx(0.005, abs=0.005)
        trial = optuna.create_study(sampler=optuna_mf.MFSampler(names["LEVELS"])).ask()
        assert names["space"](trial) == {"fidelity": "fine"}
        assert names["overrides"](trial) == ["x=0.5", "y=0.5", "mesh=fine"]

    def test_curves(self):
        study = run_snippets(ROOT / "docs/curves.md")["study"]
        assert len(study.trials) > 8
        assert study.best_value < 0.045  # The least is 0.040.

    def test_resuming_and_asking_in_pymoo_on_the_clusters_page(self):
        blocks = [block.replace("budget=300", "budget=45") for block in snippets(ROOT / "docs/clusters.md")]
        resuming, asking = (next(b for b in blocks if word in b) for word in ("checkpoint", "pool.submit"))
        problem = Bowl(n_var=1, xl=0, xu=1)
        names = {
            "Path": Path,
            "pickle": pickle,
            "np": np,
            "MFAlgorithm": pymoo_mf.MFAlgorithm,
            "problem": problem,
        }
        names |= {"wait": futures.wait, "FIRST_COMPLETED": futures.FIRST_COMPLETED}
        for _ in range(2):
            exec(resuming, names)
            assert 35 < pymoo_mf.spending(names["result"]).spent <= 45
        algorithm = pymoo_mf.MFAlgorithm({"coarse": 1, "fine": 10}, budget=60, seed=0)
        with futures.ThreadPoolExecutor(2) as pool:
            algorithm.setup(problem)
            exec(asking, names | {"algorithm": algorithm, "pool": pool, "simulate": simulate})
        assert algorithm.result().F[0] < 0.02

    def test_architecture(self):
        study = optuna.create_study(sampler=run_snippets(ROOT / "docs/architecture.md")["sampler"])
        study.optimize(
            lambda t: (t.suggest_float("x", 0, 1) - 0.3) ** 2 + (t.user_attrs["fidelity"] == "coarse")
        )
        assert study.best_value < 1e-3


def test_every_snippet_parses_and_names_what_exists():
    for page in PAGES:
        for node in (node for block in snippets(page) for node in ast.walk(ast.parse(block))):
            if isinstance(node, ast.ImportFrom):
                module, names = node.module, [alias.name for alias in node.names]
            elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                module, names = node.value.id, [node.attr]
            else:
                continue
            if module in [each.__name__ for each in MODULES]:
                assert all(hasattr(importlib.import_module(module), name) for name in names), (page, names)


@pytest.mark.parametrize(
    "name", [name for name, thing in documented().items() if ">>>" in (thing.__doc__ or "")]
)
def test_a_docstrings_example(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(documented()[name]), {}, name, None, None)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert not doctest.DocTestRunner(optionflags=flags).run(example).failed


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_every_public_name_exists_and_is_listed(module):
    page = text_of("docs/api.md")
    assert [name for name in module.__all__ if not (getattr(module, name) and f"`{name}" in page)] == []


def test_troubleshooting_quotes_every_warning_and_no_other():
    sources = [path for name in ("shared", "optuna_mf", "pymoo_mf") for path in (ROOT / name).rglob("*.py")]
    nodes = [node for path in sources for node in ast.walk(ast.parse(text_of(path)))]
    said = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    tables = text_of("docs/troubleshooting.md").partition("| the warning says")[2]
    quoted = [quote for cell in re.findall(r"^\| (`.*?) \|", tables, re.M) for quote in cell.split("`")[1::2]]
    calls = [ast.unparse(node) for node in nodes if isinstance(node, ast.Call) and len(node.args) == 2]
    warnings = [call for call in calls if re.match(r"([\w.]*[._])?warn\(f?'(?!mfopt)", call)]
    assert warnings
    assert [call for call in warnings if not any(quote in call for quote in quoted)] == []
    assert [quote for quote in quoted if quote not in said] == []


def test_links_lead_to_files():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text_of(page)):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"

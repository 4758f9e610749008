"""Campaigns by sheets, tables by level, when to stop, and what users ask afterwards."""

import io
import pickle

import numpy as np
import optuna
import pandas
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice, Real
from scipy import stats
from scipy.spatial.distance import pdist

import mfopt
import optuna_mf
import pymoo_mf
from helpers import LEVELS, bowl, design, run
from mfopt import MFWarning

pytestmark = pytest.mark.filterwarnings("error::mfopt.MFWarning")
SPACE = dict.fromkeys(["x0", "x1"], FloatDistribution(0, 1))


class Lab:
    """One campaign in either host. `restart` drops all that is not stored."""

    def __init__(self, host, storage=None, labels=None, limits=0, **options):
        self.plugin, self.options = optuna_mf if host == "optuna" else pymoo_mf, {"seed": 0} | options
        self.space = SPACE | ({"kind": CategoricalDistribution(labels)} if labels else {})
        self.names, self.storage = (
            [str(k) for k in range(limits)],
            storage or optuna.storages.InMemoryStorage(),
        )
        variables = dict.fromkeys(SPACE, Real(bounds=(0, 1))) | (
            {"kind": Choice(options=labels)} if labels else {}
        )
        if host == "pymoo":
            self.run = pymoo_mf.MFAlgorithm(**self.options).setup(
                Problem(vars=variables, n_ieq_constr=limits)
            )
        self.restart()

    def restart(self):
        if self.plugin is pymoo_mf:
            self.run = pickle.loads(pickle.dumps(self.run))
            return
        sampler = optuna_mf.MFSampler(**self.options)
        self.run = optuna.create_study(
            storage=self.storage, sampler=sampler, study_name="s", load_if_exists=True
        )

    def ask(self, n):
        if self.plugin is pymoo_mf:
            return pymoo_mf.ask_table(self.run, n)
        return optuna_mf.ask_table(self.run, n, self.space, constraints=self.names)

    def tell(self, sheet):
        return self.plugin.tell_table(self.run, pandas.read_csv(io.StringIO(sheet.to_csv(index=False))))

    def add(self, table, **options):
        return self.plugin.add_evaluations(
            self.run, table, *[self.space] * (self.plugin is optuna_mf), **options
        )

    @property
    def history(self):
        return self.plugin.history(self.run)

    @property
    def best(self):
        return self.run.best_value if self.plugin is optuna_mf else self.run.result().F[0]


def filled(sheet):
    levels = sheet.get("fidelity", [None] * len(sheet))
    return sheet.assign(value=list(map(bowl, sheet[["x0", "x1"]].values, levels)))


def with_own_row(sheet, **cells):
    return pandas.concat([sheet, pandas.DataFrame([cells])], ignore_index=True)


def test_rounds_survive_restarts_and_a_spreadsheet_and_hold_no_twins(host):
    lab = Lab(host, fidelities=LEVELS, budget=200, limits=1)
    for _ in range(4):
        sheet = lab.ask(6)
        assert all(pdist(part[["x0", "x1"]]).min(initial=1) > 0.005 for _, part in sheet.groupby("fidelity"))
        lab.restart()
        told = (
            filled(sheet)
            .assign(constraint_0=0.8 - sheet.x0 - sheet.x1, note="fine")
            .round({"x0": 4, "x1": 4})
        )
        assert [lab.tell(told.sort_values("value")) for _ in range(2)] == [6, 0]
    assert lab.history.x0.tail(6).tolist() == sheet.x0.tolist() and "fine" in set(sheet.fidelity)
    assert lab.best == pytest.approx(0.02, abs=2e-3)
    assert lab.plugin.spending(lab.run).spent == lab.history.fidelity.map(LEVELS).sum()


def test_blanks_failures_costs_edits_own_rows_and_corrections(host):
    lab = Lab(host, budget=30)
    sheet = lab.ask(4).assign(
        value=[np.nan, 0.196, 3.0, np.nan], failed=[False] * 3 + [True], cost=[None, 2.5, None, None]
    )
    sheet.loc[2, "x0"] = 0.123
    sheet = with_own_row(sheet, x0=0.9, x1=0.9, value=7.0)
    assert [lab.tell(sheet), lab.tell(sheet), lab.best] == [4, 0, 0.196]
    sheet.loc[[0, 1], "value"] = 2.5, 1.96
    assert lab.tell(sheet) == 2
    lab.restart()
    table = lab.history
    assert table.value.fillna(-1).tolist() == [2.5, 1.96, 3.0, -1, 7.0] and table.x0[2] == 0.123
    assert (
        lab.best == lab.plugin.recommend(lab.run).value == 1.96 and lab.plugin.spending(lab.run).spent == 6.5
    )
    old = lab.run.trials[1].value if host == "optuna" else lab.run.pop[1].get("corrects").F[0]
    assert old == 0.196
    assert [lab.plugin.tell_table(lab.run, one) for one in (table, table.replace(1.96, 4.0))] == [0, 1]
    assert lab.best == 2.5 and len(lab.ask(1)) == 1


@pytest.mark.parametrize("kind", ["database", "journal"])
def test_a_correction_holds_in_a_stored_study(kind, tmp_path):
    def storage():
        return (
            f"sqlite:///{tmp_path}/s"
            if kind == "database"
            else JournalStorage(JournalFileBackend(f"{tmp_path}/s"))
        )

    lab = Lab("optuna", storage())
    sheet = lab.ask(2)
    lab.tell(sheet.assign(value=[0.1, 2]))
    if kind == "database":
        lab.tell(sheet.assign(value=[3, 2]))
        assert optuna.load_study(study_name="s", storage=storage()).best_value == 2
    else:
        with pytest.warns(MFWarning, match="cannot change a finished trial"):
            lab.tell(sheet.assign(value=[3, 2]))
    assert lab.best == 2


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("value", "n.d.", "not a number"),
        ("run", 99, "no run 99"),
        ("run", 0, "earlier row"),
        ("x0", 7.0, "bounds"),
        ("cost", -1, "0 or more"),
        ("failed", "maybe", "neither"),
    ],
)
def test_a_bad_row_is_named_and_nothing_recorded(column, cell, message):
    lab = Lab("pymoo")
    sheet = filled(lab.ask(3)).astype({column: object})
    sheet.loc[2, column] = cell
    with pytest.raises(ValueError, match=f"column '{column}'.*{message}.*row 4 of a spreadsheet"):
        lab.tell(sheet)
    assert len(lab.run.pending) == 3


def test_half_a_row_waits_and_labels_stay_text(host):
    lab = Lab(host, labels=["=1+1", "@home", "-"], limits=1)
    sheet = filled(lab.ask(3))
    assert sheet.kind.str.startswith("'").all()
    with pytest.warns(MFWarning, match="waits, as it lacks"):
        assert lab.tell(sheet.assign(constraint_0=[0, 0, np.nan])) == 2
    assert lab.history.kind.tolist() == sheet.kind.str[1:].tolist()[:2]


def test_a_sheet_that_has_lost_its_keys_doubles_nothing(host):
    lab = Lab(host)
    assert [lab.tell(filled(lab.ask(3)).drop(columns="run")), lab.tell(lab.history)] == [3, 0]
    with pytest.warns(MFWarning, match="corrects run 1"):
        assert lab.tell(lab.history.replace(lab.history.value[1], -1.0)) == 1
    assert lab.best == -1 and lab.plugin.spending(lab.run).spent == 3


def test_a_control_in_every_round_is_a_new_run_each_time(host):
    lab = Lab(host, noisy=True)
    for value in (5.0, 5.3):
        sheet = with_own_row(filled(lab.ask(2)), x0=0.9, x1=0.9, value=value)
        assert [lab.tell(sheet), lab.tell(sheet)] == [3, 0]
    assert lab.history.query("x0 == 0.9").value.tolist() == [5.0, 5.3]


def test_an_edit_that_looks_like_rounding_stands_if_it_can_be_run(host):
    lab = Lab(host, candidates={"x0": [0.52, 0.5], "x1": [0.5, 0.9]})
    lab.tell(lab.ask(1).assign(x0=0.5, x1=0.9, value=1.0))
    assert lab.history[["x0", "x1"]].values.tolist() == [[0.5, 0.9]]


def test_cases_and_labels_are_what_was_asked_whatever_a_file_makes_of_them(host):
    cases = mfopt.Cases({"u": [0.123456, 0.87654]})
    lab = Lab(host, labels=["01", "1", "NA"], risk=mfopt.Mean(), uncertain=cases)
    sheet = filled(lab.ask(5))
    lab.tell(sheet.round({"u": 1}))
    assert lab.history[["kind", "u"]].values.tolist() == sheet[["kind", "u"]].values.tolist()


def test_a_known_objective_needs_no_typing():
    lab = Lab("optuna", limits=1, known={0: lambda params: params["x0"] + 1})
    sheet = lab.ask(2)
    assert [lab.tell(sheet), lab.tell(sheet.assign(constraint_0=-1))] == [0, 2]
    assert lab.history.value.tolist() == pytest.approx(sheet.x0 + 1)


def test_a_correction_renews_pymoos_result():
    result = run("pymoo", bowl, 1, budget=3).subject
    pymoo_mf.tell_table(result, pymoo_mf.history(result).assign(value=[4.0, 5.0, 6.0]))
    assert result.F[0] == 4 and result.X[0] == 0.5


def test_rounds_are_finished_when_the_list_is(host):
    lab = Lab(host, budget=50, candidates={"x0": [0.1, 0.9], "x1": [0.2, 0.3]})
    lab.tell(filled(lab.ask(2)))
    assert lab.plugin.spending(lab.run).finished


@pytest.mark.parametrize("seed", range(4))
def test_staged_rounds_hold_no_twins(seed):
    lab = Lab("pymoo", fidelities={"coarse": 1, "medium": 3, "fine": 10}, staged=True, budget=300, seed=seed)
    for _ in range(6):
        lab.tell(sheet := filled(lab.ask(5)))
        assert pdist(sheet[["x0", "x1"]]).min() > 0.005


def test_stages_and_risk_go_by_sheets_until_the_budget_ends(host):
    lab = Lab(
        host, fidelities=LEVELS, staged=True, budget=11, risk=mfopt.Mean(), uncertain={"u": stats.norm()}
    )
    first = lab.ask(3)
    lab.tell(filled(first).round(5))
    second = lab.ask(3)
    assert second[["u", "fidelity", "previous_run"]].values.tolist() == [
        [pytest.approx(first.u[0]), "fine", 0]
    ]
    lab.tell(filled(second))
    with pytest.warns(MFWarning, match="round is empty, as the budget"):
        assert lab.ask(3).empty


def test_importing_what_was_asked_for_names_tell_table():
    lab = Lab("optuna")
    with pytest.warns(MFWarning, match="tell_table"):
        lab.add(filled(lab.ask(2)))


class TestTables:
    WIDE = pandas.DataFrame(
        {"x0": [0.1, 0.5], "x1": 0.2, "dft": [1, 2], "lab": [None, 2.5], "g": -1, "G lab": [None, -2]}
    )

    def test_a_column_or_a_file_for_each_level(self, host):
        lab, wide = Lab(host, fidelities=LEVELS, limits=1), {"objectives": {"coarse": "dft", "fine": "lab"}}
        assert lab.add(self.WIDE, constraints={"coarse": {"0": "g"}, "fine": {"0": "G lab"}}, **wide) == 3
        assert lab.add(self.WIDE, constraints={"coarse": "g", "fine": "G lab"}, **wide) == 0
        file = self.WIDE.assign(value=[8, 9], constraint_0=1)
        assert lab.add(file, fidelity="coarse") == 2
        rows = lab.history[["fidelity", "value", "constraint_0"]].values.tolist()
        assert rows == [
            ["coarse", 1, -1],
            ["coarse", 2, -1],
            ["fine", 2.5, -2],
            ["coarse", 8, 1],
            ["coarse", 9, 1],
        ]

    @pytest.mark.parametrize(
        ("table", "message"),
        [
            (WIDE, "objectives={level: column"),
            (WIDE.assign(value=1), "fidelity="),
            (pandas.read_csv(io.StringIO("fidelity,x0,x1,value\nfine,1,1,2,\n")), "index_col=False"),
            (pandas.read_csv(io.StringIO("x0,x1,fidelity,value\n1,1,fine,2,\n")), "index_col=False"),
            (pandas.DataFrame({"x0": np.zeros(10**6)}), "at most 50,000"),
        ],
    )
    def test_a_refusal_names_the_fix(self, table, message):
        with pytest.raises(ValueError, match=message):
            Lab("optuna", fidelities=LEVELS).add(table)

    @pytest.mark.parametrize("text", ["0,0.1,0.2,0.3,1,\n", "7,0.1,0.2,0.3,1,\n"])
    def test_a_shift_behind_run_numbers_is_named(self, text):
        with pytest.warns(MFWarning, match="index_col=False"):
            Lab("pymoo").add(pandas.read_csv(io.StringIO("id,x0,x1,value,seconds\n" + text)))

    def test_a_sorted_sheet_with_an_empty_last_column_has_not_shifted(self):
        lab = Lab("pymoo")
        assert pymoo_mf.tell_table(lab.run, filled(lab.ask(3))[::-1]) == 3


class TestAfterwards:
    def test_a_tolerance_ends_a_solved_study(self, host):
        done = run(host, bowl, 2, fidelities=LEVELS, budget=1000, tolerance=1e-3)
        assert done.best[1][0, 0] < 1e-3 and done.plugin.spending(done.subject).spent < 150
        assert done.plugin.recommend(done.subject).expected_gain < 1e-3
        assert "below the tolerance" in str(done.plugin.summary(done.subject))
        poor = done.plugin.assess(done.subject, pandas.DataFrame({"x0": [0.9], "x1": [0.3]}))
        assert poor.expected_gain == pytest.approx(0.36, abs=0.05)

    def test_the_gain_of_a_front_falls(self):
        def gain(budget):
            done = run(
                "pymoo",
                lambda x, _: [x[0] ** 2, (1 - x[0]) ** 2],
                1,
                n_obj=2,
                budget=budget,
                reference_point=[1, 1],
            )
            front = np.array([one.values for one in pymoo_mf.recommend_front(done.subject)])
            area = np.diff(front[:, 0], append=1) @ (1 - front[:, 1])
            return pymoo_mf.recommend_front(done.subject)[0].expected_gain, 5 / 6 / area - 1

        for expected, true in map(gain, (5, 11)):
            assert expected == pytest.approx(true, rel=0.5)

    def test_a_grid_of_old_results(self, host):
        grid = np.random.default_rng(0).random((30, 2))
        lab = Lab(host, labels=["a", "b"])
        table = pandas.DataFrame(grid, columns=list(SPACE)).assign(
            kind=["a", "b"] * 15, value=(grid - 0.3) ** 2 @ [1, 2]
        )
        lab.add(table)
        best = lab.plugin.recommend(lab.run, evaluated=False)
        assert not best.evaluated and [best.params[name] for name in SPACE] == pytest.approx(
            [0.3, 0.3], abs=0.01
        )
        shares = lab.plugin.sensitivity(lab.run).total["objective 0"]
        assert shares == pytest.approx({"x0": 0.2, "x1": 0.8, "kind": 0}, abs=0.02)
        model = lab.plugin.surrogate(lab.run)
        stored = pickle.dumps(model)
        assert b"._" not in stored and pickle.loads(stored).predict(best) == model.predict(best)


def test_a_model_under_risk_and_a_range_pickles():
    options = {
        "fidelities": mfopt.FidelityRange(2, 20),
        "risk": mfopt.Mean(),
        "uncertain": {"u": stats.norm()},
    }
    done = run("optuna", lambda x, cells, u: x[0] + u["u"] + 1 / cells, 1, budget=60, **options)
    model, point = optuna_mf.surrogate(done.subject), {"x0": 0.2, "u": 1.0}
    assert pickle.loads(pickle.dumps(model)).predict(point, fidelity=5) == model.predict(point, fidelity=5)
    assert design(optuna_mf.recommend(done.subject)) < 0.2

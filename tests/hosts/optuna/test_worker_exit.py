"""A worker that ends normally just after another has read the trials has not been lost."""

import pytest

from campaigns import PROCESSES, OptunaCampaign, Recorded
from helpers import LEVELS, bowl
from optuna_mf._conventions import planner
from optuna_mf._internals import access

pytestmark = pytest.mark.filterwarnings("error:.*lost its worker")


def held(function, gate):
    def wait_first(*args):
        gate.wait(60)  # The test may now read the trials,
        gate.wait(60)  # and has done so.
        return function(*args)

    return wait_first


def held_in_simulation(place, gate, options):
    OptunaCampaign(held(bowl, gate), place, **options).run(1)


def held_in_planning(place, gate, options):
    planner._proposal = held(planner._proposal, gate)
    OptunaCampaign(bowl, place, **options).ask()


@pytest.mark.parametrize("name", ["study.db", "study.journal"])
@pytest.mark.parametrize("worker", [held_in_simulation, held_in_planning])
def test_its_run_keeps_its_cost(worker, name, tmp_path, monkeypatch):
    """The budget pays for one run, which is the other worker's."""
    options, gate = {"fidelities": LEVELS, "budget": LEVELS["fine"]}, PROCESSES.Barrier(2)
    campaign = OptunaCampaign(Recorded(), tmp_path / name, **options)
    process = PROCESSES.Process(target=worker, args=(tmp_path / name, gate, options), daemon=True)
    process.start()
    gate.wait(60)
    read, reads = access.all_trials, []

    def read_then_let_it_end(study):
        reads.append(read(study))
        if len(reads) == 1:
            gate.wait(60)
            process.join(60)
        return reads[-1]

    monkeypatch.setattr(access, "all_trials", read_then_let_it_end)
    campaign.run(1)
    assert process.exitcode == 0
    assert campaign.simulate.calls == []
    assert campaign.spending.spent == LEVELS["fine"]

import numpy as np
import pytest

from mfopt._space.space import Space
from mfopt._space.variables import Choice, Number

MIXED = Space(
    (
        Number("float", -3, 5),
        Number("log", 1e-6, 10, log=True),
        Number("step", 0.1, 0.9, step=0.1),
        Number("int", -4, 8, step=3, integer=True),
        Number("log int", 1, 1000, step=1, log=True, integer=True),
        Number("constant", 2, 2),
        Choice("pair", (False, True)),
        Choice("many", ("a", None, 3.5)),
    )
)


def test_decoded_designs_are_allowed_and_encode_to_the_snapped_point():
    x = np.random.default_rng(0).uniform(-0.2, 1.2, (300, MIXED.dim))
    designs = MIXED.decode(x)
    np.testing.assert_allclose(MIXED.encode(designs), MIXED.snap(x), atol=1e-12)
    assert {design["step"] for design in designs} == {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9}
    assert {design["int"] for design in designs} == {-4, -1, 2, 5, 8}
    assert {design["many"] for design in designs} == {"a", None, 3.5}
    assert {design["constant"] for design in designs} == {2}
    assert all(1e-6 <= design["log"] <= 10 and type(design["log int"]) is int for design in designs)


def test_integers_at_the_bounds_are_as_likely_as_the_others():
    space = Space((Number("n", 0, 3, step=1, integer=True),))
    values = [design["n"] for design in space.decode((np.arange(400)[:, None] + 0.5) / 400)]
    assert np.bincount(values).tolist() == [100] * 4


def use(design):
    """The parameters that a script with nested conditions would suggest."""
    names = ["model", "depth"]
    if design["model"] != "linear":
        names.append("kernel")
        if design["kernel"] == "poly" and design["depth"] >= 2:
            names.append("coefficient")
    if design["depth"] == 3:
        names.append("width")
    return {name: design[name] for name in names}


@pytest.mark.parametrize("seed", range(4))
def test_nested_conditions_are_learned_from_past_designs(seed):
    space = Space(
        (
            Number("coefficient", 0, 1),
            Number("depth", 1, 3, step=1, integer=True),
            Choice("kernel", ("rbf", "poly")),
            Choice("model", ("linear", "svm", "gp")),
            Number("width", 0, 1),
        )
    )
    past, new = np.random.default_rng(seed).random((2, 80, space.dim))
    learned = space.with_conditions([use(design) for design in space.decode(past)])
    assert learned.decode(new) == [use(design) for design in space.decode(new)]


def test_a_variable_added_to_the_script_later_is_always_in_use():
    space = Space((Number("old", 0, 1), Number("new", 0, 1)))
    designs = [{"old": 0.1}, {"old": 0.9}, {"old": 0.5}, {"old": 0.4, "new": 0.2}, {"old": 0.7, "new": 0.3}]
    decoded = space.with_conditions(designs).decode(np.random.default_rng(0).random((20, 2)))
    assert all("new" in design for design in decoded)

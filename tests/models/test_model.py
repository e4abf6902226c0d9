import numpy as np
import pytest

from quaranta import InputError, Model, Transition, builtin_model
from quaranta.models.sojourn import expected_remaining, passage_rates


def test_every_fault_of_a_declaration_is_told_together():
    with pytest.raises(InputError) as refusal:
        Model(
            ["S", "Inf", "R"],
            [Transition("S", "Inff", "infection ** 2"), Transition("Inf", "R", "open('x')")],
            infectious={"inf": "beta"},
        )
    told = str(refusal.value)
    assert told.count("Did you mean 'Inf'?") == 2
    assert "'infection' times a factor" in told
    assert "not plain arithmetic" in told


@pytest.mark.parametrize(
    ("recovery", "told"),
    [
        (Transition("I", "R", "gamma * infections"), "past events"),
        (Transition("I", "R", 1, name="R"), "names two things"),
        (Transition("I", "R", 1, name="date"), "cannot name"),
    ],
)
def test_faulty_names(recovery, told):
    with pytest.raises(InputError, match=told):
        Model(["S", "I", "R"], [Transition("S", "I", "infection"), recovery], infectious={"I": 1})


def test_the_infected_are_those_who_are_or_will_be_infectious():
    assert builtin_model("sepia").infected == ("E", "P", "I", "A")


def test_time_still_to_come_is_the_inverse_of_the_transition_matrix_with_relapse_too():
    steps = [("E", "I", 0.5), ("I", "L", 0.2), ("L", "I", 0.05), ("L", "E", 0.01), ("I", "R", 0.1)]
    model = Model(
        ["S", "E", "I", "L", "R"],
        [Transition("S", "E", "infection"), *(Transition(*step) for step in steps)],
        infectious={"I": 0.4, "L": 0.03},
    )
    leaving = np.array([[0.5, -0.5, 0], [0, 0.3, -0.2], [-0.01, -0.05, 0.06]])
    ahead = expected_remaining(model, passage_rates(model, {}), {"I": 0.4, "L": 0.03})
    assert list(ahead.values()) == pytest.approx(np.linalg.solve(leaving, [0, 0.4, 0.03]))

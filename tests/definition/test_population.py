import jax
import numpy as np
import pytest

import epimacro as em

pytestmark = pytest.mark.usefixtures("draft")


class Seir(em.Model):
    """With a running count of cases and a stock, neither of which is people."""

    stationary_terminal, default_horizon = False, 3
    size: np.ndarray = em.parameter([0.75, 0.25])

    def initial(self):
        none = 0 * self.size
        people = {"S": 0.9 * self.size, "Latent": none, "I": 0.1 * self.size, "R": 0.0}
        return {**people, "cases": 0.0, "K": 1.0}

    def transition(self, now):
        new, onset, ended = now.S * now.I, now.Latent / 2, now.I / 3
        moves = {"S": -new, "Latent": new - onset, "I": onset - ended, "R": ended.sum()}
        return now.plus(**moves, cases=new.sum(), K=-now.K / 10)


def first_susceptible(scenario):
    return em.solve(scenario).paths["S"][0]


@pytest.mark.parametrize(
    ("initial", "expected"),
    [
        ({"I": [0.1, 0.2]}, [0.65, 0.05]),
        ({"Latent[1]": 0.1}, [0.675, 0.125]),
        ({"R": 0.45}, [0.3375, 0.1125]),
        ({"cases": 0.3, "K": 2}, [0.675, 0.225]),
        ({"S": [0.1, 0.5], "I": 0.2, "cases": 0.4}, [0.1, 0.5]),
    ],
)
def test_the_susceptible_make_room_for_people_alone(initial, expected):
    assert first_susceptible(em.Scenario(Seir(), initial=initial)) == pytest.approx(expected)


def test_the_room_follows_later_changes_and_derivatives():
    scenario = em.Scenario(Seir()).replace(initial={"I": 0.3 / 2}).replace(initial={"I": 0.1})
    assert first_susceptible(scenario.replace(size=0.5)) == pytest.approx([0.4, 0.4])
    slope = jax.grad(lambda x: first_susceptible(scenario.replace(initial={"I[0]": x}))[0])(0.1)
    assert slope == -1
    later = em.surprise(before := em.solve(scenario), 1, initial={"I[1]": 0.15})
    total = [sum(x.paths[n][1].sum() for n in ("S", "Latent", "I", "R")) for x in (before, later)]
    assert total == pytest.approx([1, 1]) and later.paths["I"][1, 1] == 0.15


@pytest.mark.parametrize(
    ("preset", "initial", "message"),
    [
        ("ert-basic", {"S": 0.9, "I": 0.2, "R": 0, "D": 0}, "is 1.1, not 1"),
        ("ert-basic", {"S": 0.5, "I": 0.2}, "is 0.7, not 1"),
        ("ert-basic", {"I": 0.6, "R": 0.6}, "leave S at -0.2"),
        ("cmv-benchmark", {"A": 0.2, "x": 0.1}, "leave S at"),
        ("acww-benchmark", {"I[old]": 0.3}, "leave S at"),
    ],
)
def test_a_population_that_does_not_add_up_is_refused(preset, initial, message):
    with pytest.raises(em.InputError, match=message):
        em.load(preset).replace(initial=initial)


def test_a_set_that_its_defaults_spoil_and_a_saved_one_get_a_warning(tmp_path):
    with pytest.warns(em.EpimacroWarning, match="is 0.901, not 1"):
        em.load("ert-basic").replace(initial={"S": 0.9})
    text = 'model = "ert-basic"\n[initial]\nS = 0.9\nI = 0.2\n'
    (tmp_path / "typed.toml").write_text(text)
    (tmp_path / "saved.toml").write_text(f"format_version = 1\nfirst_period = 0\n{text}")
    with pytest.raises(em.InputError, match="do not add up"):
        em.load(tmp_path / "typed.toml")
    with pytest.warns(em.EpimacroWarning, match="do not add up"):
        assert em.load(tmp_path / "saved.toml").initial["S"] == 0.9

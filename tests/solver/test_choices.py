import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epimacro as em

pytestmark = pytest.mark.usefixtures("draft")


def one_period(choices, values, **more):
    """A scenario of three periods that have nothing to do with each other."""

    class Static(em.Model):
        stationary_terminal, default_horizon = False, 3

        def exogenous(self):
            return {"mu": em.Exogenous(bounds=(0.0, 1.0))}

        def initial(self):
            return {"p": 0.8}

        def transition(self, now):
            return {"p": now.p / 2}

        def unknowns(self):
            return choices

        def bellman(self, own, now, later):
            return values(own)

        def terminal(self, last):
            guesses = em.Namespace({name: jnp.asarray(x.guess) for name, x in choices.items()})
            return {name: jnp.zeros(jnp.shape(x)) for name, x in values(guesses).items()}

        def welfare(self, paths):
            return paths.x.sum() - ((paths.mu - 0.3) ** 2).sum()

    return em.Scenario(Static(), **more)


def two_targets(own):
    return {"V0": -(own.x**2), "V1": -((own.x - 1) ** 2)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("serves", "expected"),
    [
        ("V1", [1, 1, 1]),
        ({"V0": 9e-12, "V1": 1e-12}, [0.1] * 3),
        (lambda now: {"V0": 1 - now.p, "V1": now.p}, [0.8, 0.4, 0.2]),
    ],
)
def test_a_choice_serves_the_values_that_it_names(serves, expected):
    result = em.solve(one_period({"x": em.Choice(0.5, 0.0, 1.0, serves=serves)}, two_targets))
    assert result.paths["x"] == pytest.approx(expected)
    if callable(serves):
        assert em.best_response(result).paths["x"] == pytest.approx(expected)


def test_one_choice_for_several_groups_weighs_them_or_warns():
    def values(own):
        return {"V": -((own.x - np.array([0.0, 1.0])) ** 2)}

    weighted = one_period({"x": em.Choice(serves={"V": np.array([3.0, 1.0])})}, values)
    assert em.solve(weighted).paths["x"] == pytest.approx([0.25] * 3)
    unweighted = one_period({"x": em.Choice()}, values)
    for _ in range(2):
        with pytest.warns(em.EpimacroWarning, match="x enters several values .* no weights"):
            assert em.solve(unweighted).paths["x"] == pytest.approx([0.5] * 3)


@pytest.mark.parametrize(
    ("serves", "message"),
    [
        ("V2", "line .*Unknown value 'V2'"),
        ({"V0": -1, "V1": 2}, "negative"),
        (["V0", "V1"], "must say what x serves"),
        ({"V0": np.ones(2)}, r"the shape \(2,\)"),
    ],
)
def test_bad_weights_are_refused(serves, message):
    with pytest.raises(em.ModelError, match=message):
        em.solve(one_period({"x": em.Choice(serves=serves)}, two_targets))


@pytest.mark.parametrize(
    ("choice", "value", "best"),
    [
        (em.Choice(0.5, 0.0, 1.0), lambda x: (x - 0.4) ** 2, 1.0),
        (em.Choice(0.0, 0.0, 1.0), lambda x: (x - 0.4) ** 2, 1.0),
        (em.Choice(0.1), lambda x: x**2 / 2 - x**4 / 4 - 0.099 * x, -1.046),
    ],
)
def test_a_minimum_or_the_lower_corner_gives_way_to_the_maximum(choice, value, best):
    scenario = one_period({"x": choice}, lambda own: {"V": value(own.x)})
    assert em.solve(scenario).paths["x"] == pytest.approx([best] * 3, abs=1e-3)


def test_the_optimiser_starts_past_a_minimum_and_a_traced_solve_owns_up_to_it():
    scenario = one_period({"x": em.Choice(0.5, 0.0, 1.0)}, lambda own: {"V": (own.x - 0.4) ** 2})
    best = em.optimize(scenario, starts=1)
    assert best.welfare == pytest.approx(3) and best.baseline.paths["x"][0] == 1
    traced = jax.jit(em.solve)(scenario)
    assert traced.status == em.Status.NOT_A_MAXIMUM and np.isnan(traced.welfare)


def test_a_saddle_with_no_maximum_is_an_error():
    def values(own):
        return {"V": 3 * own.x * own.y - own.x**2 - own.y**2}

    with pytest.raises(em.ConvergenceError, match="for y holds in period 0, but not at a maximum"):
        em.solve(one_period({"x": em.Choice(0.1), "y": em.Choice(0.2)}, values))

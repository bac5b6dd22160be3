import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epimacro as em
from tests.toys import Stock


def test_every_failure_has_advice():
    assert [status for status in em.Status if not status.advice] == [em.Status.CONVERGED]
    assert f"{em.Status.LIMIT_MISSED}" == "limit_missed"


def test_a_solve_says_how_it_ended():
    assert em.solve(em.load("kubota-sir")).status is em.Status.CONVERGED
    outside = em.solve(em.load("kubota-sir").replace(pi=6.0), throw=False)
    assert outside.status is em.Status.INADMISSIBLE
    assert em.solve(em.load("li-basic"), tolerance=1e-19, throw=False).status is em.Status.STALLED


def test_a_status_passes_through_transformations():
    scenario = em.load("kubota-sir")
    codes = jax.vmap(lambda pi: em.solve(scenario.replace(pi=pi)).status)(jnp.array([0.5, 6.0]))
    assert codes.tolist() == [em.Status.CONVERGED, em.Status.INADMISSIBLE]


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({}, "converged"),
        ({"max_evaluations": 1}, "out_of_evaluations"),
        ({"limits": {"k": 0.5}}, "limit_missed"),
        ({"objective": lambda result: result.welfare * np.nan}, "undefined_objective"),
    ],
)
def test_a_search_says_how_it_ended(options, status):
    found = em.optimize(em.Scenario(Stock()), throw=False, **options)
    assert str(found.status) == status and found.converged == (status == "converged")


def test_a_saved_failure_keeps_its_status(tmp_path):
    em.save_result(em.solve(em.load("kubota-sir").replace(pi=6.0), throw=False), tmp_path)
    assert em.load_result(tmp_path).status is em.Status.INADMISSIBLE

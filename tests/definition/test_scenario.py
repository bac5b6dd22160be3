import numpy as np
import pytest

import epimacro as em


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chii": 1}, "Did you mean 'chi'"),
        ({"chi": -1}, r"\(0, inf\)"),
        ({"chi": np.nan}, "finite"),
        ({"chi": "two"}, "must be a number"),
        ({"chi": [1, 2]}, "single number"),
        ({"mu": [0, 0, -1]}, "in period 2"),
        ({"mu": np.zeros(251)}, "more than the horizon"),
        ({"horizon": 100_001}, "100,000"),
        ({"horizon": 2.5}, "whole number"),
        ({"pi_d": 0.9}, "at most 1"),
        ({"vaccine_protects_exposed": 0.5}, "{0, 1}"),
        ({"initial": {"Q": 0.1}}, "Unknown state"),
    ],
)
def test_bad_changes_are_refused(changes, message):
    with pytest.raises(em.InputError, match=message):
        em.load("li-basic").replace(**changes)


def test_paths_follow_the_horizon_and_their_parameters():
    scenario = em.load("li-basic")
    assert scenario.replace(mu=[1, 2]).paths["mu"][:3].tolist() == [1, 2, 0]
    assert scenario.replace(mu=0.3).replace(horizon=300).paths["mu"].tolist() == [0.3] * 300
    assert em.load("cmv-benchmark").replace(e0=0.2).paths["e"][0] == 0.2
    assert scenario.paths["mu"].max() == 0

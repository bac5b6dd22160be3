"""Reference values are from CasADi with IPOPT on hand-derived conditions, or from the authors."""

import ast
import inspect

import numpy as np
import pytest

import epimacro as em
from benchmarks import independent, stress

FAMILIES = {
    "aal-benchmark": "aal",
    "fjs-benchmark": "fjs",
    "acww-benchmark": "acww",
    "ert-capital": "ert-capital",
    "ert-endemic": "ert-endemic",
}
CAP = {"objective": "-economic_loss", "limits": {"deaths": 0.002}}
pytestmark = pytest.mark.filterwarnings("ignore:The starts disagree")


@pytest.mark.parametrize("name", FAMILIES)
def test_each_imports_public_names_only(name):
    tree = ast.parse(inspect.getsource(inspect.getmodule(em.load(name).model)))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("epimacro"):
            assert node.module == "epimacro" and {x.name for x in node.names} <= set(em.__all__)


@pytest.mark.parametrize("family", FAMILIES.values())
def test_random_draws_meet_the_hand_derived_conditions(family):
    for converged, residual, _ in stress.trials(family, 3):
        assert converged and residual < independent.LIMIT


@pytest.mark.parametrize(
    ("changes", "untouched", "best"),
    [
        ({}, -0.3149655974, -0.2757793960),
        ({"test": 1}, -0.3149655974, -0.2543085619),
        ({"test": 1, "vsl": 70}, -0.5511897955, -0.3768771836),
    ],
)
def test_aal(changes, untouched, best):
    found = em.optimize(em.load("aal-benchmark").replace(**changes))
    assert (found.baseline.welfare, found.welfare) == pytest.approx((untouched, best), rel=1e-7)


def test_fjs():
    found = em.optimize(em.load("fjs-benchmark"), planner="direct", starts=1)
    assert found.baseline.welfare == pytest.approx(-102.573694, rel=1e-8)
    assert found.baseline.summary["peak_infected"] == pytest.approx(0.026326, abs=5e-7)
    assert found.welfare == pytest.approx(-65.679051, rel=1e-7) and found.evaluations < 250


def test_ert_capital_matches_the_authors_stored_result():
    found = em.solve(em.load("ert-capital"))
    assert found.summary["peak_period"] == 25
    assert found.summary["peak_infected"] == pytest.approx(0.0608202076, rel=1e-8)
    assert 697.44096333 * (1 + found.paths["C_gap"].min()) == pytest.approx(634.3257301, rel=1e-9)
    assert found.summary["deaths"] == pytest.approx(0.00113447, abs=5e-9)


@pytest.mark.slow
def test_ert_endemic():
    scenario = em.load("ert-endemic")
    best = em.optimize(scenario, starts=1)
    assert best.baseline.welfare == pytest.approx(8015.869817, abs=1e-6)
    assert best.welfare == pytest.approx(8039.948491, abs=1e-5)
    assert best.policy["mu"][-1] > 0.3 and best.long_run.horizon and not best.notes
    with pytest.warns(em.EpimacroWarning, match="several steady states"):
        steady = em.steady_state(scenario)
    assert steady["I"] == pytest.approx(0.0141221, abs=5e-8)
    assert [other["I"] for other in steady.others] == pytest.approx([0], abs=1e-12)
    assert steady.growth["D"] == pytest.approx(scenario.parameters["pi_d"] * steady["I"])


@pytest.mark.parametrize(
    ("options", "reference"),
    [
        ({"uniform": True}, -0.28208956),
        ({"uniform": True, **CAP}, -0.21513254),
        ({"tied": [["young", "middle"]], **CAP}, -0.12083058),
    ],
)
def test_acww_with_ties(options, reference):
    found = em.optimize(em.load("acww-benchmark"), **options)
    assert found.objective == pytest.approx(reference, rel=1e-7) and list(found.policy) == ["L"]


def test_acww_by_age_does_best_from_a_regular_alternation():
    found = em.optimize(em.load("acww-benchmark"))
    assert found.welfare > max(start.objective for start in found.starts[:-2])
    assert -0.18795628 < found.welfare < -0.18795628 + 3e-5


@pytest.mark.parametrize("seed", [None, 1, 2, 3])
@pytest.mark.slow
def test_acww_gives_out_no_more_doses_than_there_are_or_than_people_can_take(seed):
    drawn = stress.acww(np.random.default_rng(seed)) if seed else em.load("acww-benchmark")
    # Where one start ends among the alternating patterns is chance, so the preset gets them all.
    found = em.optimize(drawn, instrument=["L", "v"], starts=1 if seed else None)
    assert independent.CHECKS["acww"](found) < 1e-12 and found.evaluations < 5000
    assert found.paths["used"].max() == pytest.approx(1, abs=1e-8)
    assert found.final["S"].min() > -1e-10 and not found.paths["v"][:5].any()
    if not seed:
        assert 0 <= found.welfare + 0.11772506 < 5e-5
        assert found.final["S"][2] < 1e-8

"""Limits and rules are kept, against closed forms and IPOPT."""

import numpy as np
import pytest

import epimacro as em
from tests.conftest import EXAMPLES, reference


class Groups(em.Model):
    """Each group's spending is best at its own target, whatever the others do."""

    stationary_terminal = False
    default_horizon = 6

    def exogenous(self):
        highest = np.array([1.0, 1.0, 0.2])
        return {"mu": em.Exogenous("Spending", default=np.zeros(3), bounds=(0.0, highest))}

    def initial(self):
        return {"k": 1.0}

    def transition(self, now):
        return {"k": now.k + now.mu.sum()}

    def welfare(self, paths):
        return -((paths.mu - np.array([0.8, 0.4, 0.1])) ** 2).sum()


GROUPS = em.Scenario(Groups())
EARLY = np.arange(6)[:, None] < 2


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"uniform": True}, [0.2, 0.2, 0.2]),
        ({"tied": [[0, 1]]}, [0.6, 0.6, 0.1]),
        ({"tied": {"mu": [[2, 1]]}}, [0.8, 0.2, 0.2]),
        ({"limits": {"mu": em.Limit(lower=[0, 0.5, 0], upper=0.7)}}, [0.7, 0.5, 0.1]),
        ({"limits": {"sum(mu)": 1.15}}, [0.75, 0.35, 0.05]),
        (
            {"limits": {"mu": [0.3, 0.3, *[np.inf] * 4]}},
            np.where(EARLY, [0.3, 0.3, 0.1], [0.8, 0.4, 0.1]),
        ),
        (
            {"limits": {"sum(mu)": em.Limit(lower=1.45, window=(None, 1))}},
            [0.8, 0.4, 0.1] + 0.05 * EARLY,
        ),
        (
            {"limits": {"spent": em.Limit(upper=6.9, of=lambda r: r.final["k"] - 1)}},
            [0.75, 0.35, 0.05],
        ),
    ],
)
def test_optima_under_each_kind_of_rule(options, expected, draft):
    best = em.optimize(GROUPS, **options)
    assert best.policy["mu"] == pytest.approx(np.broadcast_to(expected, (6, 3)), abs=1e-5)


def test_a_lower_limit_has_a_negative_price(draft):
    prices = em.optimize(GROUPS, limits={"sum(mu)": em.Limit(1.45, window=(0, 1))}).shadow_prices
    assert prices["sum(mu)"] == pytest.approx([-0.1, -0.1, 0, 0, 0, 0], abs=1e-5)


def test_ties_leave_the_periods_outside_the_window_alone(draft):
    best = em.optimize(GROUPS.replace(mu=[0.9, 0.5, 0.1]), uniform=True, window=(2, 3), block=2)
    assert (
        best.policy["mu"].tolist()
        == [[0.9, 0.5, 0.1]] * 2 + [[0.2] * 3] * 2 + [[0.9, 0.5, 0.1]] * 2
    )


@pytest.mark.parametrize(
    ("limits", "message", "closest"),
    [
        ({"k": [9, 9, 0.5, 9, 9, 9]}, r"k <= 0.5 is infeasible.* in period 2", 1.0),
        ({"k": em.Limit(lower=4, window=(1, 1))}, r"k >= 4 is infeasible.* in period 1", 3.2),
        ({"sum(mu)": 0.1, "k": em.Limit(lower=4, window=(5, 5))}, "infeasible together", None),
    ],
)
def test_infeasible_limits_are_called_so(limits, message, closest, draft):
    with pytest.raises(em.InfeasibleError, match=message) as caught:
        em.optimize(GROUPS, limits=limits, starts=1)
    assert closest is None or caught.value.closest == pytest.approx(closest, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"k": em.Limit()}}, "needs a lower end"),
        ({"limits": {"k": em.Limit(2, 1)}}, "above its upper"),
        ({"limits": {"k": [1, 2]}}, "does not fit"),
        ({"limits": {"k": "high"}}, "made of numbers"),
        ({"limits": {"sum(q)": 1}}, "Unknown path"),
        ({"limits": {"k": {"highest": 1}}}, "Unknown entry"),
        ({"limits": {"k": em.Limit(1, window=(3, 9))}}, "within periods"),
        ({"tied": [0, 1]}, "as in"),
        ({"tied": [[0, 3]]}, "0 to 2"),
        ({"tied": [[0, 1], [1, 2]]}, "one tie"),
        ({"tied": [[0, 1]], "uniform": True}, "either"),
        ({"objective": lambda result: result.paths["k"]}, "one number"),
    ],
)
def test_bad_limits_and_ties_are_refused(options, message):
    with pytest.raises(em.InputError, match=message):
        em.optimize(GROUPS, **options)


def test_limits_and_ties_on_the_command_line_are_kept_and_repeated(cli, draft):
    flags = "--limit", "sum(I)<=0.012", "--limit", "C_gap>=-0.1@0:5", "--tie", "0,1", "--starts", 1
    best = cli("optimize", EXAMPLES / "two_ages.py", *flags, "--out", "a", "--json")
    paths = {name: np.array(path) for name, path in best["paths"].items()}
    assert paths["I"].sum(1).max() == pytest.approx(0.012, rel=2e-7)
    assert paths["C_gap"][:6].min() >= -0.1 - 1e-7 and not np.ptp(paths["mu"], axis=1).any()
    assert cli("repeat", "a", "--json")["welfare"] == best["welfare"]
    for bad in (["--limit", "I<0.1"], ["--tie", "young"], ["--limit", "I=1", "--limit", "I<=2"]):
        assert "Error" in cli("optimize", "ert-basic", *bad, code=2).output


@pytest.mark.parametrize(
    "case",
    reference("planners_ipopt"),
    ids=lambda x: f"{x['scenario']}-{x['planner']}-{x['options']}",
)
def test_planners_and_caps_match_ipopt(case):
    given, options = case["options"], {"planner": case["planner"]}
    if "cap" in given:
        options = {"limits": {"I": given["cap"]}}
    if "floor" in given:
        options["bounds"] = {"consumption_i": (given["floor"], 2)}
    best = em.optimize(em.load(case["scenario"]), starts=1, **options)
    assert best.welfare == pytest.approx(case["welfare"], abs=1e-4)
    for name in ("deaths", "peak_infected", "first_year_consumption"):
        assert best.summary[name] == pytest.approx(case[name], rel=1e-3, abs=1e-6)
    if "cap" in given:
        assert best.shadow_prices["I"].sum() == pytest.approx(case["shadow_price"], rel=1e-3)

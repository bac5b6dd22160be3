import warnings

import numpy as np
import pytest

import epimacro as em
from tests.toys import Stock


def test_an_inadmissible_path_is_named_with_its_period():
    scenario = em.load("kubota-sir").replace(pi=6.0)
    with pytest.raises(em.ConvergenceError, match=r"T \(new infections\) is 1.* in period 3"):
        em.solve(scenario)
    result = em.solve(scenario, throw=False)
    assert not result.converged and np.isnan(result.welfare) and np.isnan(result.paths["I"]).all()


def test_no_convergence_names_the_equation_period_and_residual():
    with pytest.raises(
        em.ConvergenceError,
        match=r"condition for \w+ has residual .* in period \d+.*larger tolerance",
    ):
        em.solve(em.load("li-basic"), tolerance=1e-19)


def test_an_unfinished_epidemic_is_mentioned_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        em.optimize(em.load("li-basic"))
        em.solve(em.load("ert-basic"))
    assert [w.category for w in caught] == [em.HorizonWarning]
    assert "% of the population is still infected" in str(caught[0].message)


def test_results_show_as_tables():
    result = em.solve(em.load("li-basic").replace(name="<b>"))
    assert result.to_dataframe().loc[30, "I"] == result.summary["peak_infected"]
    assert "1.3892" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert "Cost of caution" in result.scenario._repr_html_()


def test_models_with_different_periods_share_one_axis(draft):
    class Quarterly(Stock):
        period = "quarter"

    both = {kind.__name__: em.solve(em.Scenario(kind())) for kind in (Stock, Quarterly)}
    (panel,) = em.plot_paths(both, "", ["k"]).axes
    ends = [line.get_xdata()[-1] for line in panel.lines]
    assert panel.get_xlabel() == "Quarters" and ends == pytest.approx([19 * 28 / 365.25, 19])


@pytest.mark.parametrize("bounds", [2, (1,)])
def test_bounds_that_are_no_pair_are_refused(bounds):
    with pytest.raises(em.InputError, match="ounds"):
        em.optimize(em.Scenario(Stock()), bounds=bounds)

"""A model that is evaluated from tables does all that a traced one does, with the same numbers."""

import jax
import numpy as np
import pandas as pd
import pytest

import epimacro as em
from epimacro.dynare import reader
from epimacro.dynare.large_model import LargeDynareModel
from epimacro.dynare.sparse.newton import Stack
from tests.make_dynare_results import CASES, EXAMPLES, RESULTS

pytestmark = [
    pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning"),
    pytest.mark.usefixtures("draft"),
]


@pytest.fixture
def tabled(monkeypatch):
    monkeypatch.setattr(reader, "MOST_TRACED", 0)
    return lambda file, **options: em.load(EXAMPLES / file, **options)


@pytest.mark.parametrize("case", ["long_lags", "zero_bound_mcp", "sectors_five"])
def test_paths_match_dynare(case, tabled):
    file, defines = CASES[case]
    result = em.solve(tabled(file, defines=defines))
    assert isinstance(result.scenario.model, LargeDynareModel)
    for name, expected in pd.read_csv(RESULTS / f"{case}.csv").items():
        assert result.paths[name] == pytest.approx(expected.to_numpy(), abs=1e-6), name


def test_a_shared_sum_keeps_the_jacobian_sparse_and_exact():
    blueprint = reader.read_blueprint(EXAMPLES / "sectors.mod", {"K": 40}).blueprint
    problem = blueprint.route.problems[-1]
    problem = problem._replace(exogenous=problem.exogenous[:, :3])
    stack, draw = Stack(blueprint.system, problem), np.random.default_rng(0)
    point = blueprint.route.guess[:, :3] + draw.uniform(0, 0.01, (48, 3))

    def residual(paths):
        return stack.residual(problem.padded(paths), np.arange(3))

    assert stack.jacobian(residual(point)).nnz < 3 * 48 * 12
    step = stack._factorised(residual(point))(wanted := draw.normal(size=(48, 3)))
    up, down = (residual(point + side * 1e-7 * step).values for side in (1, -1))
    assert (up - down) / 2e-7 == pytest.approx(wanted, abs=1e-4)


@pytest.mark.slow
def test_the_tools_work_from_tables(tabled):
    scenario = tabled("growth.mod").replace(horizon=60)
    scenario = scenario.with_model(scenario.model.with_objective("discounted(log(c), beta)"))
    result = em.solve(scenario)
    up, down = (em.solve(scenario.replace(rho=0.02 + step)).welfare for step in (1e-6, -1e-6))
    slope = jax.grad(lambda rho: em.solve(scenario.replace(rho=rho)).welfare)(0.02)
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-6)
    assert em.surprise(result, 5).paths["k"] == pytest.approx(result.paths["k"], abs=1e-9)
    assert em.solve(scenario, start={"k": result.paths["k"]}).welfare == pytest.approx(
        result.welfare
    )
    assert em.steady_state(scenario)["k"] == pytest.approx(float(scenario.model.after("k")))

"""Files as authors write them: their Matlab, their side files and Dynare's further commands."""

import pickle
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import epimacro as em
from epimacro.dynare.reader import read_blueprint
from tests.dynare.conftest import SMALL
from tests.make_dynare_results import RESULTS

pytestmark = [
    pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning"),
    pytest.mark.usefixtures("draft"),
]
GROWTH = """var c k; varexo g; parameters a b d; a = 0.3; b = 0.96; d = 0.1;
model; c + k + g = k(-1)^a + (1-d)*k(-1); 1/c = b/c(+1)*(a*k^(a-1) + 1 - d); end;
initval; k = 3; c = 1; end;
steady;
EXTRA
"""


def case(name, **options):
    return em.load(RESULTS / "cases" / name / f"{name}.mod", **options)


def sparse_paths(path):
    blueprint = read_blueprint(path, {}).blueprint
    return dict(zip(blueprint.system.endogenous, blueprint.route.solution.paths, strict=True))


@pytest.mark.parametrize("name", sorted(path.name for path in (RESULTS / "cases").iterdir()))
def test_cases_match_dynare(name):
    paths = em.solve(case(name)).paths
    for variable, expected in pd.read_csv(RESULTS / "cases" / name / "expected.csv").items():
        assert paths[variable] == pytest.approx(expected.to_numpy(), abs=1e-6), variable


@pytest.mark.parametrize(
    "ending",
    [
        "solve_again(2);",
        "[oo_.endo_simul, info] = own_solver(M_, oo_);",
        "extended_path(periods=3);",
        "if mystery(1), perfect_foresight_solver; end",
        "eval(mystery(1));",
    ],
)
def test_what_could_solve_again_is_not_passed_over(ending, mod):
    with pytest.raises(em.InputError, match="line 13"):
        em.load(mod(SMALL + ending))


@pytest.mark.parametrize(
    "ending",
    [
        "eval(['again_' num2str(1)]);",
        "f = @redo; feval(f, 0.25);",
        "x = redo(0.25);",
        "printed = evalc('redo(0.25);');",
        "redo(0.25); save(mystery); exit; redo(0.9);",
        "kept = oo_;\na = 0.9;\nsimul;\noo_ = kept;",
    ],
)
def test_a_later_solve_is_followed_however_it_is_called(ending, mod):
    redo = "function x = redo(a)\nset_param_value('a', a); perfect_foresight_solver; x = 1;"
    first = "a = 0.25;" * ending.startswith("kept")
    path = mod(SMALL + ending, first, again_1="redo(0.25);", redo=redo)
    assert em.load(path).parameters["a"] == 0.25


def test_a_parameter_after_matlab_on_one_line_is_only_a_variable_as_in_dynare(mod):
    blueprint, notes = read_blueprint(mod(extra="x = 1; a = 0.25;"), {})
    assert blueprint.route.problems[-1].parameters[0] == 0.5
    assert "line 11 sets a Matlab variable a, and not the parameter" in notes[0]


def test_inner_solves_are_done_only_if_they_are_read(mod):
    loop = "for v = 0.1:0.1:0.4\n a = v;\n perfect_foresight_solver;\n READ\nend"
    check = "if ~oo_.deterministic_simulation.status, error('no'); end; plot(y)"
    for reading, skipped in ((check, 4), ("total = sum(y);", 0)):
        route = read_blueprint(mod(extra=loop.replace("READ", reading)), {}).blueprint.route
        assert len(route.problems) == 1 + skipped


def test_one_result_feeds_the_next_solve_and_set_passes_through_it(mod):
    feed = "perfect_foresight_solver;\noo_.exo_simul(2:3) = y(3:4);\nb = 1;"
    scenario = em.load(mod(extra=feed))
    assert scenario.paths["e"][:2] == pytest.approx([0.5, 0.25])
    changed = pickle.loads(pickle.dumps(scenario.model)).with_parameters(a=0.1)
    assert changed.default_paths(5)["e"][:2] == pytest.approx([0.004, 0.0004])
    with pytest.raises(em.InputError, match=r"Derivatives in a.* cannot pass .* line 11"):
        jax.grad(lambda a: em.solve(scenario.replace(a=a)).paths["y"][0])(0.5)


def test_set_takes_the_other_branch_and_a_batch_says_that_it_cannot(mod):
    scenario = em.load(mod(extra="if a > 0.4\n b = 3*a;\nelse\n b = 7;\nend"))
    assert [scenario.replace(a=a).parameters["b"] for a in (0.6, 0.1)] == pytest.approx([1.8, 7])
    batch = jax.vmap(lambda a: scenario.replace(a=a).parameters["b"])(np.array([0.6, 0.1]))
    assert batch == pytest.approx([1.8, np.nan], nan_ok=True)


@pytest.mark.parametrize("weeks", [20, 400])
def test_derivatives_pass_through_fsolve(weeks, mod):
    """The longer loop is traced as a table."""
    size = "function s = size_of(x, a, n)\ns = 0;\nfor t = 1:n, s = a*s + x(1)^2/(1 + x(2)*t); end"
    fit = f"x = fsolve(@(x) [size_of(x, a, {weeks}) - 1; x(2) - a/9], [1; 0]);\nb = x(1);"
    scenario = em.load(mod(extra=fit, size_of=size))

    def b(a):
        return scenario.replace(a=a).parameters["b"]

    t = np.arange(1, weeks + 1)
    exact = [(a ** (weeks - t) / (1 + a * t / 9)).sum() ** -0.5 for a in (0.6, 0.6 + 1e-7)]
    value, slope = jax.jit(jax.value_and_grad(b))(0.6)
    assert [b(0.6), value] == pytest.approx([exact[0]] * 2, rel=1e-10)
    assert slope == pytest.approx((exact[1] - exact[0]) / 1e-7, rel=1e-5)


def test_set_reaches_a_steady_state_file():
    scenario = case("steadystate_m").replace(patience=0.9)
    assert scenario.parameters["wear"] == pytest.approx(0.3 * 4**-0.7 + 1 - 1 / 0.9)
    with pytest.raises(em.InputError, match="does not hold"):
        scenario.replace(wear=0.3)


def test_a_steady_state_file_of_dynare_4_sets_parameters_through_the_global(mod):
    older = "function [ys, check] = f(ys, exo)\nglobal M_\nM_.params(1) = 0.25; check = 0;"
    assert em.load(mod(case_steadystate=older)).parameters["a"] == 0.25


def test_a_homotopy_leaves_its_final_values(mod):
    moves = "homotopy_setup; d, 0.2; g, 0, 0.1; end;\nsteady(homotopy_mode=1);\nsimul(periods=3);"
    assert sparse_paths(mod(GROWTH, moves))["k"] == pytest.approx(
        ((1 / 0.96 - 0.8) / 0.3) ** (-1 / 0.7)
    )


def test_flags_give_a_folder_a_variable_and_a_period_and_are_saved(cli, mod, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "more.mod").write_text("load first_cases\na = helper;")
    path = mod(extra='@#include "more.mod"')
    assert "--include" in cli("solve", path, code=2).output
    assert "--variable NAME=VALUE" in cli("solve", path, "-I", "parts", code=2).output
    flags = "--include", "parts", "--variable", "helper=0.25", "--period", "week", "--out", "out"
    assert "stands in for it" in cli("solve", path, *flags).output
    saved = em.load_result("out").scenario
    assert (saved.parameters["a"], saved.model.period) == (0.25, "week")
    savemat(tmp_path / "parts" / "first_cases.mat", {"helper": 0.1})
    for variables, expected in (({}, 0.1), ({"helper": 0.2}, 0.2)):
        assert em.load(path, include="parts", variables=variables).parameters["a"] == expected


def test_a_model_with_a_period_is_fitted_to_dated_data(cli, mod, tmp_path):
    dates = pd.date_range("2031-03-03", periods=5, freq="7D")
    pd.DataFrame({"date": dates, "y": 0.36 * 0.3 ** np.arange(5)}).to_csv(
        tmp_path / "y.csv", index=False
    )
    (tmp_path / "fit.toml").write_text(
        f"scenario = '{mod()}'\nstart = 2031-03-03\n[free]\na = [0.1, 0.9]\n"
        "[observed.y]\nfile = 'y.csv'\ncolumn = 'y'\npath = 'y'"
    )
    assert "--period week" in cli("calibrate", "fit.toml", code=2).output
    cli("calibrate", "fit.toml", "--period", "week", "--out", "out")
    assert em.load("out/fitted.toml").parameters["a"] == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize("constant", [False, True])
def test_expectation_errors_are_the_chain_of_surprises_done_by_hand(constant, mod):
    option = "(constant_simulation_length)" * constant
    chain = sparse_paths(
        mod(
            GROWTH,
            f"""shocks; var g; periods 1:4; values 0.1; end;
        shocks(learnt_in=3); var g; periods 4:5; add 0.05; end;
        endval(learnt_in=6); g += 0.02; end;
        perfect_foresight_with_expectation_errors_setup(periods=12);
        perfect_foresight_with_expectation_errors_solver{option};""",
        )
    )
    known, capital = [], "k"
    for start, stop, g, end in (
        (0, 2, "0.1;0.1;0.1;0.1", 0),
        (2, 5, "0.1;0.15;0.05", 0),
        (5, 17, "0.02", 0.02),
    ):
        step = f"""initval; k = {capital}; end;\nendval; g = {end}; end;\nsteady;\nv = [{g}];
            shocks; var g; periods 1:{g.count(";") + 1}; values (v); end;
            simul(periods={12 - start * (not constant)});"""
        known += list(sparse_paths(mod(GROWTH, step))["k"][: stop - start])
        capital = repr(float(known[-1]))
    assert chain["k"] == pytest.approx(known, abs=1e-9)


def test_expectation_errors_agree_with_surprise_and_can_be_differentiated(mod):
    path = RESULTS / "messages" / "learnt_later.mod"
    chain = em.load(path)
    unaware = path.read_text().replace("_with_expectation_errors", "")
    with pytest.warns(em.EpimacroWarning, match="learnt_in have no effect"):
        first = em.solve(em.load(mod(unaware)))
    by_hand = em.surprise(first, 1, peg=[1, 1, 1]).paths["gap"]
    assert em.solve(chain).paths["gap"] == pytest.approx(by_hand, abs=1e-10)
    chain = chain.with_model(chain.model.with_objective("sum(gap)"))
    slope = em.welfare_gradient(chain, "cost")[1]["cost"]
    assert slope @ chain.paths["cost"] == pytest.approx(by_hand.sum())


def test_a_planner_keeps_to_its_constraints(mod):
    text = """var y u; varexo e; model; y = u + e; end;
    planner_objective y^2 + u^2;
    ramsey_model(planner_discount=0.9);
    ramsey_constraints; u > -0.2; end;
    shocks; var e; periods 1 2; values 0.2 1; end;
    perfect_foresight_setup(periods=3); perfect_foresight_solver(lmmcp);"""
    assert sparse_paths(mod(text))["u"] == pytest.approx([-0.1, -0.2, 0])


@pytest.mark.parametrize(
    ("name", "defines", "message"),
    [
        ("floor_on_a_target_rule", {"flip": 1}, "sign of equation 3 .* does not fit its bound"),
        ("beds_run_out", {}, "square root in equation 3 'quality of care' .* in period 12 "),
        ("only_leads", {}, "equation 4 .* leaves the system singular"),
    ],
)
def test_a_failure_names_the_equation_at_fault(name, defines, message):
    with pytest.raises(em.ConvergenceError, match=message):
        em.solve(em.load(RESULTS / "messages" / f"{name}.mod", defines=defines))


def test_equations_that_say_the_same_are_named(mod):
    text = "var x y z; model; z = 1; x + y = z; 2*x + 2*y = 3; end; simul(periods=3);"
    scenario = em.load(mod(text))
    cause = scenario.model.diagnosis(scenario.economy)
    assert all(f"equation {number}" in cause for number in (1, 2, 3))


def test_terminal_values_that_do_not_fit_are_never_kept_in_silence(mod):
    def notes(path, **changes):
        with warnings.catch_warnings(action="ignore"):
            return " ".join(em.solve(em.load(path).replace(**changes)).notes)

    assert "p bends away" in notes(RESULTS / "messages" / "smooth_end_effect.mod")
    permanent = RESULTS / "messages" / "permanent_change.mod"
    assert "`endval; g = 0.2; end; steady;`" in notes(permanent, g=0.2)
    assert notes(permanent) == notes(permanent, d=0.12) == ""
    stale = mod(GROWTH, "d = 0.1;\nsimul(periods=200);")
    assert "do not follow the change in d" in notes(stale, d=0.1001)


def test_a_singular_system_is_solved_only_if_the_file_asks_for_that(mod):
    text = """var x y; varexo e; model; x + y = e + 0*x(-1)*x(+1); 2*x + 2*y = 2*e; end;
    shocks; var e; periods 1; values 1; end; simul(periods=2EXTRA);"""
    assert read_blueprint(mod(text), {}).blueprint.route.solution.paths is None
    assert sparse_paths(mod(text, ", robust_lin_solve"))["x"] == pytest.approx([0.5, 0])


def test_a_variable_that_nothing_determines_is_mentioned(mod):
    text = """var i gap; varexo on; model; gap = 0.5*gap(+1) + on*(i + 1);
    [mcp='i > 0'] gap = 0; end;
    shocks; var on; periods 1:2; values 1; end; simul(periods=5, lmmcp);"""
    notes = em.solve(em.load(mod(text))).notes
    assert "No equation determines i in 3 periods, from period 2" in notes[-1]

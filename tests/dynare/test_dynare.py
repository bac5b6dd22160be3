import random

import numpy as np
import pandas as pd
import pytest

import epimacro as em
from epimacro.dynare.macros import expand
from epimacro.dynare.model import DynareModel
from epimacro.dynare.reader import read_blueprint
from epimacro.solver.probe import model_identity
from tests.dynare.conftest import SMALL
from tests.make_dynare_results import CASES, EXAMPLES, RESULTS

pytestmark = pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_paths_match_dynare(case, compiled, draft, monkeypatch):
    file, defines = CASES[case]
    monkeypatch.setattr(DynareModel, "solver_order", lambda _: ("compiled" if compiled else "own",))
    monkeypatch.setattr(DynareModel, "own_start", lambda *_: None)
    paths = em.solve(em.load(EXAMPLES / file, defines=defines)).paths
    for name, expected in pd.read_csv(RESULTS / f"{case}.csv").items():
        assert paths[name] == pytest.approx(expected.to_numpy(), abs=1e-6), name


@pytest.mark.slow
def test_ramsey_on_the_ert_file(cli):
    flags = [
        "--instrument",
        "mu",
        "--objective",
        "S*Us + I*Ui",
        "--bounds",
        "0:2",
        "--out",
        "best",
        "--json",
    ]
    assert cli("optimize", EXAMPLES / "ert.mod", *flags)["welfare"] == pytest.approx(
        8284.74464, abs=1e-5
    )
    assert em.load_result("best").gain == pytest.approx(8284.744638 - 8282.571189, abs=1e-5)


def test_set_recomputes_what_depends_on_a_parameter(mod):
    scenario = em.load(mod())
    assert em.solve(scenario.replace(a=0.25)).paths["y"] == pytest.approx(0.25 ** np.arange(1, 6))
    assert scenario.replace(b=3).replace(a=0.1).parameters == {"a": 0.1, "b": 3}
    assert em.solve(scenario.replace(e=[0, 1]).replace(a=0.25)).paths["y"][:2] == pytest.approx(
        [0, 0.5]
    )


def test_gradients_pass_through_numerical_steady_states_and_shocks():
    scenario = em.load(EXAMPLES / "growth.mod")
    scenario = scenario.with_model(
        scenario.model.with_objective("discounted(log(c), beta) + final(k)")
    )
    gradient = em.welfare_gradient(scenario, "rho", "z")[1]

    def slope(name, base, step):
        up, down = (
            em.solve(scenario.replace(**{name: base + side * step})).welfare for side in (1, -1)
        )
        return (up - down) / (2 * np.sum(step))

    assert gradient["rho"] == pytest.approx(slope("rho", 0.02, 1e-6), rel=1e-5)
    assert gradient["z"][5] == pytest.approx(
        slope("z", 1.1, 1e-4 * (np.arange(300) == 5)), rel=1e-5
    )


def test_a_growth_model_never_lands_on_the_root_with_negative_consumption():
    scenario = em.load(EXAMPLES / "growth.mod")
    for shock in np.random.default_rng(0).normal(0, 1e-3, (60, 12)):
        z = np.concatenate([1.1 + shock, np.full(288, 1.1)])
        assert em.solve(scenario.replace(z=z)).paths["c"][0] == pytest.approx(1.7785, abs=5e-3)


def test_the_files_own_loop_is_a_route_of_last_resort(mod):
    text = """var x; parameters root; root = 0; model; atanh(max(min(x - root, 3), -3)/4) = 0; end;
    perfect_foresight_setup(periods=3);
    @#for value in 0:2:40
      root = @{value}; perfect_foresight_solver;
    @#endfor"""
    assert em.solve(em.load(mod(text))).paths["x"] == pytest.approx(40)


def test_negative_populations_are_rejected_when_named(mod):
    path = mod(SMALL.replace("values (b)", "values -1"))
    assert em.solve(em.load(path)).paths["y"][0] == -1
    with pytest.raises(em.ConvergenceError, match="y is -1 in period 0"):
        em.solve(em.load(path, nonnegative=["y"]))


def test_a_jump_in_the_last_period_is_mentioned(mod):
    text = "var y; model; y = 0.01*y(+1); end; endval; y = 1; end; simul(periods=9);"
    with pytest.warns(em.HorizonWarning, match="y jumps in its last period"):
        em.solve(em.load(mod(text)))


def test_skipped_lines_are_listed(mod):
    extra = "figure; plot(x', 'r%');\nfor k = 1:3\n  disp(k)\nend"
    notes = read_blueprint(mod(SMALL + "save out.mat\n", extra), {})[1]
    assert notes == ["Skipped lines that do not change the result: case.mod, 11-14, 16."]


@pytest.mark.parametrize(
    "extra",
    [
        "a = 0.25;",
        "half = 0.5; set_param_value('a', half^2);",
        "M_.params(strmatch('a', M_.param_names, 'exact')) = 1/4;",
        "steps = [0.4 0.3, 0.25];\nfor k = 1:length(steps)\n a = steps(k);\nend",
        "if b > 0\n a = 0.25;\nelse\n a = 0;\nend",
        "s.a = 0.25; shocks; var e; stderr 0.1; end;\na = s.a;",
    ],
)
def test_matlab_that_sets_parameters_is_followed(extra, mod):
    assert em.load(mod(extra=extra)).parameters == {"a": 0.25, "b": 1}


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("calibrate_everything;", "line 11: This line could change the model"),
        ("load parameters.mat", "line 11: There is no file parameters.mat"),
        ("options_.terminal_condition = 1;", "line 11: A change to options_.terminal_condition"),
        ("options_.simul.homotopy_max_completion_share = 0.5;", "line 11: A change to options_"),
        ("M_.maximum_lag = 2;", "line 11: A change to M_.maximum_lag"),
        ("simul(homotopy_linearization_fallback);", "line 11: The option homotopy_linear"),
        ("model(mystery); end;", "line 11: The option mystery of model"),
        ("oo_.exo_simul(3) = mystery(1);", "line 12: .*line 11.*Unknown name 'mystery'"),
        ("if mystery(1)\n a = 1;\nend", "line 11: Unknown name 'mystery'"),
        ("error('no %d', 3)", "line 11: The file stops itself: no 3"),
        ("a = b b;", "line 11: (Unexpected|What follows)"),
        ("z = fzero(@f, 1);\na = z;", "line 12: z comes from Matlab.*line 11"),
        ("a = __import__('os');", "line 11: Unknown name '__import__'"),
        ("stoch_simul(order=1);", "line 11: stoch_simul is not supported"),
        ("model;\n y = yy;\nend;", "line 12: Unknown name 'yy'"),
        ("model; y = 1; end;", "2 equations for 1"),
        (
            "steady_state_model; y = 1; end; simul(periods=5);",
            "steady state at case.mod, line 11 does not hold: equation 1",
        ),
        ("/* never closed", "line 11: This comment"),
        ("@#for k in 1:1e9\n@#endfor", "line 11: .*limit"),
        ("@#for i in 1:9999\n@#for j in 1:9999\n@#endfor\n@#endfor", "limit"),
        ("@#define f(x) = f(x)\n@{f(1)}", "nested at most"),
        ('@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor', "limit"),
        ('@#include "case.mod"', "include itself"),
        ("@#if 1", "line 11: This @#if has no @#endif"),
        ("a = " + "-" * 5000 + "1;", "nested too deeply"),
    ],
)
def test_what_is_not_understood_is_an_error_with_its_line(extra, message, mod):
    with pytest.raises(em.InputError, match=message):
        em.load(mod(extra=extra))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[2*i for i in 1:5 when i != 2]", "[2, 6, 8, 10]"),
        ("[i in 1:5 when mod(i, 2) == 0]", "[2, 4]"),
        ('["a", "b"] * [1]', "[(a, 1), (b, 1)]"),
        ("(1:5)[2:3] + ([7, 8] - [8])", "[2, 3, 7]"),
        ("-2^2 + 7/2", "-0.5"),
        ('"x" + (string) 3', "x3"),
        ("!defined(nothing) && 2 in [1, 2]", "true"),
        ("length(0:2e-8:5e-7)", "25"),
    ],
)
def test_macro_expressions(expression, expected, mod):
    assert expand(mod(f"@{{{expression}}}"), {})[0][0].text == expected


def test_random_arithmetic_is_read_as_python_reads_it(mod):
    draw = random.Random(0)

    def expression(depth):
        if not depth:
            value = draw.uniform(0.5, 2)
            return repr(value), value
        (a, x), (b, y) = expression(depth - 1), expression(draw.randrange(depth))
        return draw.choice(
            [
                (f"({a} - {b} - {a})", -y),
                (f"({a}/(1 + {b}^2)*{a})", x / (1 + y**2) * x),
                (f"(-{a}^2 + {b}*-{b})", -(x**2) - y * y),
                (f"max({a}, /* no */ {b})", max(x, y)),
                (f"({a} + 1 < {b})", float(x + 1 < y)),
            ]
        )

    for _ in range(40):
        text, value = expression(3)
        assert em.load(mod(extra=f"a = {text};")).parameters["a"] == pytest.approx(value, abs=1e-9)


def test_a_file_is_traced_once_and_known_by_its_calibration_too(mod):
    first, second = (model_identity(em.load(mod(extra=f"b = {x}*a;")).economy) for x in (2, "a"))
    assert first.is_current()
    assert first.digest != second.digest

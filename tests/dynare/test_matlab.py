"""The interpreter, against Octave's stored answers, NumPy and finite differences."""

import json
import random

import numpy as np
import pytest

import epimacro as em
from epimacro.dynare.algebra.calculus import Calculus
from epimacro.dynare.algebra.graph import downstream, evaluate
from epimacro.dynare.folders import Folders
from epimacro.dynare.matlab.interpreter import Interpreter
from epimacro.dynare.matlab.library import LIBRARY
from epimacro.dynare.matlab.syntax import parse_lines
from epimacro.dynare.matlab.values import known, scalar
from epimacro.dynare.source import Line, Place
from tests.make_dynare_results import RESULTS, SNIPPETS, snippets

pytestmark = pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")


def run(code, p=1.5, recorded=False):
    """`r` after the code, and the recorder."""
    lines = [Line(text, Place("code.m", k)) for k, text in enumerate(code.split("\n"), 1)]
    machine = Interpreter(program := parse_lines(lines), Folders(RESULTS), LIBRARY)
    recorder = machine.recorder
    machine.put("p", recorder.at_nodes([recorder.add("p", value=p)]) if recorded else scalar(p))
    with np.errstate(all="ignore"):
        machine.run(program.body)
    return known(machine.get("r")), recorder


@pytest.mark.parametrize("recorded", [False, True])
def test_snippets_give_what_octave_gives(recorded):
    answers = map(json.loads, SNIPPETS.with_suffix(".jsonl").read_text().splitlines())
    for code, (shape, entries) in zip(snippets(), answers, strict=True):
        found = run(code, recorded=recorded)[0]
        assert list(found.shape) == shape, code
        expected = list(map(float, entries.split()))
        assert found.entries() == pytest.approx(expected, rel=1e-11, abs=1e-15), code


def test_the_record_of_each_snippet_has_the_right_derivative():
    checked = 0
    for code in (code for code in snippets() if "fzero" not in code and "fsolve" not in code):
        found, recorder = run(code, 1.53, recorded=True)
        graph, outputs = recorder.graph, recorder.nodes_of(found)
        moving, calculus = downstream(graph.nodes, [1]), Calculus(graph)
        slopes = [calculus.gradient(node, moving).get(1, calculus.zero) for node in outputs]
        up, down = (run(code, 1.53 + step)[0].entries() for step in (1e-6, -1e-6))
        exact = evaluate(graph.nodes, slopes, lambda *_: np.float64(1.53))
        assert exact == pytest.approx((up - down) / 2e-6, rel=1e-6, abs=1e-7), code
        checked += any(exact)
    assert checked > 60


def test_random_indexing_agrees_with_numpy():
    draw = np.random.default_rng(0)
    for _ in range(200):
        shape = draw.integers(2, 6, 2)
        table = np.arange(1.0, shape.prod() + 1).reshape(shape, order="F")
        read, put = ([draw.permutation(n)[: 1 + k % 2] for k, n in enumerate(shape)] for _ in "ab")
        index = [", ".join(str(each + 1) for each in pair) for pair in (read, put)]
        code = f"r = reshape(1:{table.size}, {shape}); r({index[1]}) = p*r({index[0]});"
        table[np.ix_(*put)] = 1.5 * table[np.ix_(*read)]
        assert np.array_equal(run(code, recorded=True)[0].data, table), code


def test_random_arithmetic_agrees_with_python():
    draw = random.Random(0)
    for _ in range(300):
        terms = [draw.choice(["p", "2", "-3", "(p - 4)", "p^2", "-p^2"]) for _ in range(6)]
        text = "".join(term + draw.choice(["+", " - ", "*", "/"]) for term in terms) + "1"
        expected = eval(text.replace("^", "**"), {"p": 1.5})
        assert run(f"r = {text};")[0].data.item() == pytest.approx(expected), text


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ('r = 0; for v = ["ab", "cd"], r = r + (v == "cd"); end', [1]),
        ('eval("x" + 2 + " = p;"); r = x2;', [1.5]),
        ("names = {'a', 'bc'}; r = names == \"bc\";", [0, 1]),
        ("%{\nr = 1;\n%}\nr = [1, ... more\n 2\n 3 4];", [1, 3, 2, 4]),
        ("r = f(3);\nfunction y = f(n)\ny = 1;\nif n < 2, return; end\ny = n*f(n - 1);", [6]),
        ("r = f;\nfunction y = f\nk = 1; g(2); y = k;\nfunction g(x), k = k + x; end\nend", [3]),
        ("global g; g = 1; f(); r = g;\nfunction f()\nglobal g\ng = g + nargin + 1;\nend", [2]),
        ("r = fzero(@f, 3);\nfunction y = f(x)\nif x > 2, y = x; else y = 2*x - 2; end", [1]),
        ("x = 2; save kept x; x = 3; s = load('kept.mat'); load kept; r = [x s.x];", [2, 2]),
        ("[x, failed] = csolve(@(x, y) x^2 - y, 1, [], 1e-9, 50, 4); r = [x failed];", [2, 0]),
        ("[x, failed] = dynare_solve(@(x, y) x - y, 1, struct(), 4); r = [x failed];", [4, 0]),
        ("z = sqrt(-1); r = 2;", [2]),
    ],
)
def test_what_octave_does_otherwise_or_needs_several_lines_for(code, expected):
    assert run(code)[0].entries() == pytest.approx(expected)
    assert not (RESULTS / "kept.mat").exists()


@pytest.mark.parametrize(
    "code",
    [
        "r = abs(sqrt(-4)) > 1;",
        "r = max(log(-1), 0);",
        "r = 1; if mystery(2), r = 2; end",
        "r = 1; try, mystery; catch, r = 2; end",
        "r = 0; for k = 1:3, if mystery(k), break; end; r = k; end",
        "r = [1 2]; r(2) = rand;",
        "r = [1 1; 2 2] \\ [1; 2];",
        "r = fsolve(@(x) x^2 + 1, 1);",
        "r = fsolve(@(x) [x(1) + x(2) - 1; 2*x(1) + 2*x(2) - 2], [0; 0]);",
        "r = fzero(@(x) 1/x, [-1 2]);",
    ],
)
def test_a_value_that_is_in_doubt_is_never_guessed(code):
    with pytest.raises(em.InputError):
        run(code)

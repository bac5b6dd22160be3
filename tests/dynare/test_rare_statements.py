"""Statements that no example uses, each on a model whose answer is known in closed form."""

import pytest

MODEL = """var y k;
varexo e;
model;
y = 0.5*y(+1) + e;
k = 0.5*k(-1) + y;
end;
"""
WITH_ERRORS = "perfect_foresight_with_expectation_errors"
CHANGED_TYPES = """var y b;
varexo e;
parameters a k;
change_type(parameters) b;
change_type(var) k;
a = 0.5;
b = 2;
model;
y = a*y(-1) + b*e;
k = 3*y;
end;
shocks; var e; periods 1; values 1; end;
simul(periods=4);
"""


def test_expectation_errors_from_a_datafile(mod, cli):
    """A shock in period 2 is foreseen. In period 3 comes the news that it is back for good."""
    path = mod(
        f"{MODEL}{WITH_ERRORS}_setup(periods=4, datafile='news.csv');\n{WITH_ERRORS}_solver;"
    )
    path.with_name("news.csv").write_text(
        "Variable,e,e\nLearnt in,1,3\n1,0,\n2,1,\n3,0,1\n4,0,1\nTerminal,0,1\n"
    )
    paths = cli("solve", path, "--json")["paths"]
    assert paths["y@1"] == pytest.approx([0.5, 1, 0, 0])
    assert paths["y"] == pytest.approx([0.5, 1, 2, 2])
    assert paths["k"] == pytest.approx([0.5, 1.25, 2.625, 3.3125])


def test_expectation_errors_keep_robust_lin_solve(mod, cli):
    """The equations fix only a + b, so the solution nearest to the guess splits it evenly."""
    path = mod(
        "var y a b;\nvarexo e;\nmodel;\ny = 0.5*y(+1) + e;\na + b = y;\n2*a + 2*b = 2*y;\nend;\n"
        "shocks(learnt_in=2); var e; periods 3; values 1; end;\n"
        f"{WITH_ERRORS}_setup(periods=4);\n{WITH_ERRORS}_solver(robust_lin_solve);"
    )
    assert cli("solve", path, "--json")["paths"]["a"] == pytest.approx([0, 0.25, 0.5, 0], abs=1e-9)


def test_endval_steady(mod, cli):
    """Without the option, y would end at the zero that `endval` leaves it."""
    path = mod(
        f"{MODEL}endval; e = 1; end;\n"
        "perfect_foresight_setup(periods=4, endval_steady);\nperfect_foresight_solver;"
    )
    paths = cli("solve", path, "--json")["paths"]
    assert paths["y"] == pytest.approx([2, 2, 2, 2])
    assert paths["k"] == pytest.approx([2, 3, 3.5, 3.75])


def test_change_type(mod, cli):
    paths = cli("solve", mod(CHANGED_TYPES), "--json")["paths"]
    assert paths["y"] == pytest.approx([2, 1, 0.5, 0.25])
    assert paths["k"] == pytest.approx([6, 3, 1.5, 0.75])


def test_change_type_takes_one_type(mod, cli):
    path = mod(CHANGED_TYPES.replace("change_type(var)", "change_type(var, varexo)"))
    assert "line 5: change_type takes one type" in cli("solve", path, code=2).output


def test_initval_file_from_csv(mod, cli):
    """The first row gives the initial k, the last the terminal y, and those between the shocks."""
    path = mod(f"{MODEL}initval_file(datafile='start.csv');\nsimul(periods=3);")
    path.with_name("start.csv").write_text(
        "date,y,k,e\n2020Q1,0,4,0\n2020Q2,0,0,1\n2020Q3,0,0,0\n2020Q4,0,0,2\n2021Q1,8,0,0\n"
    )
    paths = cli("solve", path, "--json")["paths"]
    assert paths["y"] == pytest.approx([2.5, 3, 6])
    assert paths["k"] == pytest.approx([4.5, 5.25, 8.625])

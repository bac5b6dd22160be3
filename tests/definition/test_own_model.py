import jax
import pytest

import epimacro as em
from tests.conftest import EXAMPLES
from tests.toys import Stock

SAVER = """
import jax.numpy as jnp
import epimacro as em

class Saver(em.Model):
    default_horizon = 20
    beta: float = em.parameter(0.9)

    def exogenous(self):
        return {"price": em.Exogenous(default=1.0)}

    def initial(self):
        return {"stock": 1.0}

    def unknowns(self):
        return {"c": em.Choice(2.0), "spent": em.Unknown(0.0)}

    def transition(self, now):
        return {"stock": now.stock / 2}

    def bellman(self, own, now, later):
        return {"V": jnp.log(own.c) - now.price * own.c + self.beta * later.V}

    def conditions(self, now, later):
        return {"spent": now.spent - now.price * now.c}

    def terminal(self, last):
        return em.stationary_values(self, {"V": 0.0}, last)

print("loaded")
"""


def test_a_model_file_solves_to_its_closed_form(cli, tmp_path):
    (tmp_path / "saver.py").write_text(SAVER)
    paths = cli("solve", "saver.py", "--set", "beta=0.5", "--json")["paths"]
    assert paths["c"] == pytest.approx([1] * 20) and paths["V"] == pytest.approx([-2] * 20)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '{"spent": now.spent - now.price * now.c}',
            "{}",
            "returns 0 entries but needs 1.*missing spent",
        ),
        ("now.stock / 2", "jnp.ones(2)", r"gives stock the shape \(2,\)"),
        ("now.spent - now.price", "1 - now.price", "No condition depends on the unknown spent"),
        ("jnp.log(own.c) - now.price * own.c", "jnp.log(now.c)", "must read a choice from `own`"),
        ("now.stock / 2", "jnp.log(-now.stock)", r"transition\(\) gives NaN or infinity for stock"),
        (
            'em.stationary_values(self, {"V": 0.0}, last)',
            '{"V": 0.0}',
            "terminal value of V, 0.0, is not stationary",
        ),
        ("now.stock / 2", "now.stok", "line 19: .*Did you mean 'stock'"),
        (
            "now.stock / 2",
            "1.0 if now.stock > 1 else 0.5",
            r"line 19: `return.* in transition\(\) .*jnp.where",
        ),
        ("now.stock / 2", "max(now.stock, 0)", "line 19: .*jnp.maximum"),
        ("import jax.numpy as jnp", "import numpy as jnp", "line 22: .*Use jax.numpy"),
        ("now.stock / 2", "float(now.stock)", "line 19: .*plain Python number"),
        ("now.stock / 2", "self.betta", "line 19: .*Did you mean 'beta'"),
        ("now.stock / 2", "{}['rate']", "line 19: A dictionary has no key 'rate'"),
        ('"stock": now.stock / 2', '"stok": now.stock', "line 18: transition.*missing stock"),
        ('return {"stock": now.stock / 2}', "pass", "line 18: transition.* must return a dict"),
        ("em.Choice(2.0)", "2.0", "must declare c with epimacro.Unknown"),
        ("import epimacro as em", "import epimacro as", "line 3: SyntaxError"),
        ('print("loaded")', "1 / 0", "line 30: ZeroDivisionError"),
    ],
)
def test_mistakes_are_named_in_the_models_own_terms(old, new, message, tmp_path):
    source = SAVER.replace(old, new)
    if "stationary" not in old:
        source = source.replace(
            'em.stationary_values(self, {"V": 0.0}, last)', '{"V": -1 / (1 - self.beta)}'
        )
    (tmp_path / "saver.py").write_text(source)
    with pytest.raises(em.ModelError, match=message):
        em.load(tmp_path / "saver.py")


def test_a_slip_in_a_class_of_a_script_or_under_jit_is_placed_too():
    class Branching(Stock):
        def transition(self, now):
            return {"k": now.k if now.k > 0 else 0.0}

    for solve in (em.solve, jax.jit(em.solve)):
        with pytest.raises(em.ModelError, match=r"test_own_model.py, line \d+: `return"):
            solve(em.Scenario(Branching()))


def test_the_tutorial_model_is_saved_with_its_arrays(cli):
    found = cli(
        "solve",
        EXAMPLES / "two_ages.py",
        "--set",
        "fatality=[0.002, 0.02]",
        "--out",
        "ages",
        "--json",
    )
    assert em.load_result("ages").summary["deaths"] == found["summary"]["deaths"]
    assert em.load("ages").parameters["fatality"].tolist() == [0.002, 0.02]

"""Plain ways of writing a model, each of which must just work."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epimacro as em
from epimacro.files.templates import preset_text
from tests.toys import Stock

pytestmark = pytest.mark.usefixtures("draft")


class Cumulative(Stock):
    cost: float = em.parameter(1.0)

    def prepare(self, paths):
        return {"spent": jnp.cumsum(self.cost * paths.mu)}

    def transition(self, now):
        return {"k": self.keep * now.k + now.spent}

    def welfare(self, paths):
        return paths.k @ 0.9**paths.t


def test_running_totals_and_dates_survive_surprises():
    result = em.solve(em.Scenario(Cumulative(), mu=0.1))
    twice = em.surprise(em.surprise(result, 5, mu=0.3), 10, mu=0.0)
    foreseen = em.solve(em.Scenario(Cumulative(), mu=[0.1] * 5 + [0.3] * 5))
    np.testing.assert_allclose(twice.paths["k"], foreseen.paths["k"])
    assert twice.welfare == pytest.approx(foreseen.paths["k"] @ 0.9 ** np.arange(20))
    with pytest.warns(em.EpimacroWarning, match="works out spent from the first period on"):
        em.surprise(result, 5, cost=2.0)


def test_the_past_is_saved_with_a_resumed_scenario(tmp_path):
    source = f"from {__name__} import Cumulative\nmodel = Cumulative()"
    (tmp_path / "model.py").write_text(source)
    result = em.solve(em.load(tmp_path / "model.py").replace(mu=0.1))
    em.save_scenario(em.resume(result, 5), tmp_path / "later.toml")
    assert em.solve(em.load(tmp_path / "later.toml")).paths["spent"][0] == pytest.approx(0.6)


def test_checks_do_not_depend_on_what_ran_before():
    class Taxed(Stock):
        stationary_terminal = True
        fee: float = em.parameter(0.0)

        def terminal(self, last):
            return {"V": 0.0}

        def bellman(self, own, now, later):
            return {"V": -now.mu - self.fee + 0.9 * later.V}

    for _ in range(2):
        assert em.solve(em.Scenario(Taxed(), mu=0.2)).converged
        with pytest.raises(em.ModelError, match="not stationary"):
            em.solve(em.Scenario(Taxed(fee=0.2)))
        assert em.solve(em.Scenario(Taxed(fee=0.2)).replace(fee=0.0)).converged


def test_one_undefined_derivative_spoils_no_other():
    class Rooted(Stock):
        default_horizon = 2
        bonus: float = em.parameter(0.0)

        def unknowns(self):
            return {"x": em.Unknown()}

        def conditions(self, now, later):
            return {"x": now.x - self.keep**2 - jnp.sqrt(self.bonus) - jnp.sqrt(now.mu)}

        def welfare(self, paths):
            return paths.x.sum()

        def summary(self, paths, final):
            return {"cone": jnp.sqrt(jnp.abs(self.keep - 0.5))}

    scenario = em.Scenario(Rooted())
    slopes = em.sensitivities(scenario).derivatives
    assert slopes.loc["keep", "welfare"] == pytest.approx(2)
    assert not np.isfinite([slopes.loc["bonus", "welfare"], slopes.loc["keep", "cone"]]).any()
    assert jax.jacfwd(lambda x: em.solve(scenario.replace(keep=x)).welfare)(0.5) == pytest.approx(2)


def test_a_new_file_solves_and_optimises_as_it_stands(cli, tmp_path):
    cli("new", "mine.py")
    written = (tmp_path / "mine.py").read_text()
    best = cli("optimize", "mine.py", "--json")
    assert best["gain"] > 0.1 and best["notes"] == [] and "solve mine.py" in written
    assert "already exists" in cli("new", "mine.py", "--from", "aal-benchmark", code=2).stderr
    assert (tmp_path / "mine.py").read_text() == written
    assert "end in .py" in cli("new", "mine", code=2).stderr
    assert "Did you mean" in cli("new", "other.py", "--from", "ert-basc", code=2).stderr


@pytest.mark.parametrize("name", em.presets())
def test_a_copy_of_each_preset_has_its_values(name):
    names = {"__name__": "copied"}
    exec(preset_text(name), names)
    copy, preset = names["scenario"], em.load(name)
    assert type(copy.model) is not type(preset.model)
    np.testing.assert_equal((copy.parameters, copy.paths), (preset.parameters, preset.paths))

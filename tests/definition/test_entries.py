import jax
import numpy as np
import pytest

import epimacro as em

SOURCE = """
import numpy as np
import epimacro as em

class Ponds(em.Model):
    stationary_terminal, default_horizon, group_labels = False, 4, ("north", "south")
    keep: np.ndarray = em.parameter([0.5, 0.25], valid="[0, 1]")
    flow: np.ndarray = em.parameter(np.zeros((2, 2)))
    lags: np.ndarray = em.parameter([0.0, 0.0], labels=())

    def exogenous(self):
        return {"mu": em.Exogenous(default=np.zeros(2), bounds=(0.0, 1.0))}

    def initial(self):
        return {"k": np.ones(2)}

    def transition(self, now):
        return {"k": self.keep * now.k + self.flow @ now.k + now.mu}

    def welfare(self, paths):
        return paths.k.sum()

    def summary(self, paths, final):
        return {"left": final.k}
"""
pytestmark = pytest.mark.usefixtures("draft")


@pytest.fixture
def ponds(tmp_path):
    (tmp_path / "ponds.py").write_text(SOURCE)
    return em.load(tmp_path / "ponds.py")


def test_entries_are_set_by_label_or_number_and_survive_saving(ponds, tmp_path):
    changes = {"keep[south]": 0.1, "keep": 0.9, "flow[0, south]": 0.2, "mu[1]": [0.3, 0.4]}
    em.save_scenario(ponds.replace(**changes, initial={"k[south]": 2}), tmp_path / "saved.toml")
    saved = em.load(tmp_path / "saved.toml")
    assert saved.parameters["keep"].tolist() == [0.9, 0.1]
    assert saved.paths["mu"].T.tolist() == [[0] * 4, [0.3, 0.4, 0, 0]]
    frame = em.solve(saved).to_dataframe()
    assert frame.loc[1, ["k[north]", "k[south]"]].tolist() == pytest.approx([1.3, 0.5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"keep[east]": 0.1}, r"entries of keep are keep\[north\], keep\[south\]"),
        ({"keep[2]": 0.1}, "There is no"),
        ({"keep[-1]": 0.1}, "There is no"),
        ({"flow[0]": 0.1}, "There is no"),
        ({"lags[north]": 0.1}, r"lags\[0\], lags\[1\]"),
        ({"kep[0]": 0.1}, "Did you mean 'keep'"),
        ({"keep[0]": 2}, r"in \[0, 1\]"),
        ({"keep[0]": [0.1, 0.2]}, "single number"),
        ({"keep[0]": 0.1, "keep[north]": 0.2}, "same entry"),
    ],
)
def test_bad_entries_are_refused(ponds, changes, message):
    with pytest.raises(em.InputError, match=message):
        ponds.replace(**changes)


@pytest.mark.parametrize("labels", ['"ab"', '("a", "a")', '("1", "0")', '("a,b", "c")'])
def test_labels_that_could_be_misread_are_refused(labels, tmp_path):
    (tmp_path / "ponds.py").write_text(SOURCE.replace('("north", "south")', labels))
    with pytest.raises(em.ModelError, match="labels"):
        em.load(tmp_path / "ponds.py")


def test_derivatives_sweeps_and_targets_take_entries(ponds):
    name, slope = "keep[south]", 1 + 2 * 0.25 + 3 * 0.25**2
    assert jax.grad(lambda x: em.solve(ponds.replace(**{name: x})).welfare)(0.25) == slope
    assert em.welfare_gradient(ponds, name)[1][name] == slope
    found = em.sensitivities(ponds, ["left[1]"])
    assert found.derivatives.loc[name, "welfare"] == slope and found.shown == ("left[south]",)
    swept = em.sweep(ponds, em.grid(**{name: [0.1, 2], "mu[north]": [1]})).results
    assert swept.status.tolist() == ["converged", "invalid"]
    assert swept.loc[0, ["left[north]", "left[south]"]].tolist() == pytest.approx([1.9375, 1e-4])
    matched = em.match_targets(ponds, {name: (0, 1)}, {"left[south]": 0.6**4})
    assert matched.scenario.parameters["keep"] == pytest.approx([0.5, 0.6])


def test_flags_limits_objectives_and_figures_take_entries(ponds, cli):
    flags = "--set", "keep[south]=0", "--path", "mu[north]=1@0:1", "--initial", "k[north]=0"
    assert cli("solve", "ponds.py", *flags, "--json")["paths"]["k"][2] == [1.5, 0]
    best = em.optimize(ponds, objective="left[north]", limits={"left[north]": 0.7}, starts=1)
    assert best.summary["left"] == pytest.approx([0.7, 0.25**4])
    legends = [line.get_label() for line in best.plot().axes[0].lines]
    assert "No policy [south]" in legends and "keep[north]" in cli("describe", "ponds.py").stdout
    tied = em.optimize(ponds, tied=[["north", "south"]], limits={"k[south]": 1}, starts=1)
    np.testing.assert_allclose(tied.policy["mu"][:3], 0.75, atol=1e-6)

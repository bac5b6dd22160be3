import json
import os
from pathlib import Path

import jax
import pytest
from typer.testing import CliRunner

import epimacro as em
from epimacro.batch import robust_problem
from epimacro.cli.app import app
from epimacro.policy import task
from epimacro.runtime.compiler import drafting

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
EXAMPLES = ROOT / "examples"
BEFORE_A_RELEASE = [pytest.mark.slow, pytest.mark.release]


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


@pytest.fixture(scope="session", autouse=True)
def _quick_compilation(tmp_path_factory):
    """One cache for all workers and subprocesses. Built-in programs keep their own optimisation.

    Searches do not, since optimising one takes longer than all its runs in a test.
    """
    task._search.draft = robust_problem._search_robust.draft = True
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.update(EPIMACRO_CACHE=str(shared / "cache"), JAX_DISABLE_MOST_OPTIMIZATIONS="1")
    jax.config.update("jax_disable_most_optimizations", True)
    em.enable_cache()


@pytest.fixture
def shared():
    folder = Path(os.environ.get("EPIMACRO_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("needs third-party files that are not ours to ship; set EPIMACRO_SHARED")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == code, done.output
        return json.loads(done.stdout) if "--json" in arguments else done

    return run


@pytest.fixture
def optimised(monkeypatch):
    """For a test that runs many searches, or that tests them as users get them."""
    monkeypatch.setattr(task._search, "draft", False)


@pytest.fixture
def draft():
    """For a test whose time goes on compiling, and not on running."""
    with drafting():
        yield

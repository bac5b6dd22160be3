import threading

import pytest

import epimacro as em
from epimacro.explorer.library import Library
from epimacro.explorer.server import listen, server_for

TOY = """
import epimacro as em

class Stock(em.Model):
    stationary_terminal, default_horizon = False, 20
    keep: float = em.parameter(0.5, "<img src=x onerror=alert(1)>", valid="[0, 3]")
    idle: float = em.parameter(1.0, "Has no effect")

    def exogenous(self):
        return {"mu": em.Exogenous("Spending", bounds=(0.0, 1.0))}

    def initial(self):
        return {"k": 1.0}

    def transition(self, now):
        return {"k": self.keep * now.k + now.mu}

    def welfare(self, paths):
        return paths.k.sum() - (paths.mu**2).sum()

    def variables(self):
        return {"k": em.Variable("Stock", "", "[0, 100]")}
"""


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy.py").write_text(TOY)
    return tmp_path / "toy.py"


@pytest.fixture
def serve():
    """Starts an explorer on a free port of this machine, and gives its host and port."""
    running = []

    def start(source, **problem):
        opened = listen(0)
        port = opened.getsockname()[1]
        server = server_for(Library(str(source), lambda: em.load(source), problem), port)
        running.append((server, threading.Thread(target=server.run, args=[[opened]])))
        running[-1][1].start()
        return f"127.0.0.1:{port}"

    yield start
    for server, thread in running:
        server.should_exit = True
        thread.join()

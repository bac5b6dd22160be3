import base64
import http.client
import json
import shlex
import signal
import subprocess
import sys

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

import epimacro as em
from epimacro.definition.declarations import parse_interval
from epimacro.explorer.controls import slider_range
from epimacro.explorer.question import MAX_MESSAGE
from epimacro.explorer.server import listen


def tab(host, **options):
    return connect(f"ws://{host}/ws", proxy=None, **options)


def replies(socket):
    while True:
        yield json.loads(socket.recv(timeout=200))


def ask(socket, number=1, kind="main", **state):
    """The last reply of each stage, once the answer is whole or has failed."""
    socket.send(json.dumps({"id": number, "kind": kind, "state": state}))
    stages = {}
    for reply in (reply for reply in replies(socket) if reply.get("id") == number):
        stages[reply["stage"]] = reply
        if "error" in reply:
            return {**stages, "error": reply["error"]}
        if reply.get("final") or reply["stage"] == "export":
            break
    return stages


def status(host, path="/", **headers):
    connection = http.client.HTTPConnection(host, timeout=20)
    connection.request("GET", path, headers=headers)
    code = connection.getresponse().status
    connection.close()
    return code


def test_only_the_page_itself_is_served(serve, toy):
    host = serve(toy)
    assert status(host) == status(host, "/main.js", Origin=f"http://{host}") == 200
    assert status(host, Host="example.org") == status(host, Origin="http://example.org") == 403
    assert status(host, Host=f"example.org:{host.partition(':')[2]}") == 403
    assert status(host, "/..%2Fserver.py") == status(host, "/server.py") == 404
    for origin in ("http://example.org", "null", "http://127.0.0.1:1"):
        with pytest.raises(InvalidStatus, match="403"):
            tab(host, origin=origin)


def test_a_bad_message_gets_an_error_and_the_server_goes_on(serve, toy):
    with tab(host := serve(toy)) as socket:
        odd = '{"id": 1, "kind": "shell", "state": {}}', '{"id": "1", "kind": "main", "state": {}}'
        for text in ("{", "[]", b"\x00", "[" * 100_000, " " * (MAX_MESSAGE + 1), *odd):
            socket.send(text)
            assert next(r for r in replies(socket) if r["stage"] != "choices")["stage"] == "refused"
        for state, message in [
            ({"scenario": str(toy)}, "Unknown preset"),
            ({"set": {"horizon": 10**5}}, "Unknown parameter"),
            ({"set": {"keep": "0.5"}}, "must be a number"),
            ({"set": {"keep": float("nan")}}, "must be a number"),
            ({"set": {"keep": 4}}, "in [0, 3]"),
            ({"horizon": 10**6}, "from 2 to 5,000"),
            ({"policy": {"mu": "toy.py"}}, "steps such as"),
            ({"policy": {"mu": [[0.1, 5, 20]]}}, "from 5 to 19"),
            ({"cap": 0.1}, "no infected"),
            ({"block": 0.5}, "whole number"),
            ({"starts": 1000}, "Unknown entry"),
            ({"set": {"keep": 2}}, "outside [0, 100]"),
        ]:
            assert message in ask(socket, **state)["error"]
        socket.send(" " * 6 * MAX_MESSAGE)
        with pytest.raises(ConnectionClosed):
            socket.recv(timeout=20)
    with tab(host) as socket:
        assert ask(socket)["optimum"]["final"]


def test_the_latest_request_wins_and_tabs_keep_apart(serve, toy):
    with tab(host := serve(toy)) as first, tab(host) as second:
        sliders = ask(first)["description"]["sliders"]
        assert [slider["name"] for slider in sliders] == ["keep", "idle"]
        for number in range(2, 60):
            state = {"set": {"keep": number / 100}}
            first.send(json.dumps({"id": number, "kind": "main", "state": state}))
        other = ask(second, set={"keep": 0.25})
        last = next(reply for reply in replies(first) if reply.get("final"))
        assert last["id"] == 59
        assert last["runs"]["best"]["curves"]["mu"][""][-2] == pytest.approx(0.5, abs=1e-7)
        assert last["runs"]["best"]["curves"]["k"][""][1] == pytest.approx(1.59)
        assert other["equilibrium"]["runs"]["none"]["curves"]["k"][""][:3] == [1, 0.25, 0.0625]


def test_a_dynare_file_is_explored_and_exported_with_its_problem(serve, cli, tmp_path):
    (tmp_path / "ar.mod").write_text(
        "var x; varexo e; parameters rho; rho = 0.5; model; x = rho*x(-1) + e; end;\n"
        "shocks; var e; periods 2; values 1; end;\n"
        "perfect_foresight_setup(periods=8); perfect_foresight_solver;"
    )
    with tab(serve(tmp_path / "ar.mod")) as socket:
        plain = ask(socket, policy={"e": [[2, 0, 0]]})
        assert plain["equilibrium"]["runs"]["own"]["curves"]["x"][""][:3] == [2, 2, 1]
        assert "--instrument" in plain["description"]["notes"][0]
    problem = {"instrument": ["e"], "bounds": (0.0, 2.0), "objective": "discounted(x - e^2, 0.9)"}
    with tab(serve(tmp_path / "ar.mod", **problem)) as socket:
        state = {"policy": {"e": [[0.3, 3, None]]}, "ceiling": 0.8, "start": 3, "set": {"rho": 0.6}}
        shown, saved = ask(socket, **state), ask(socket, 2, "toml", **state)["export"]
    (tmp_path / saved["name"]).write_bytes(base64.b64decode(saved["content"]))
    runs = shown["equilibrium"]["runs"]["own"], shown["optimum"]["runs"]["best"]
    for run, line in zip(runs, shown["equilibrium"]["commands"], strict=True):
        paths = cli(*shlex.split(line)[1:], "--json")["paths"]
        np.testing.assert_allclose(run["curves"]["x"][""], paths["x"], atol=1e-7)


@pytest.mark.slow
def test_every_sliders_range_is_valid_and_holds_its_value():
    for scenario in map(em.load, em.presets()):
        for name, values in scenario.parameters.items():
            valid = parse_interval(scenario.model.parameter_variables()[name].valid)
            for value in np.ravel(values):
                low, high = slider_range(value, valid)
                assert low <= value <= high and low < high, name
                assert not valid.excludes(np.array([low, high])).any(), name


def test_bad_input_and_a_busy_port_are_errors(cli):
    assert "Unknown parameter" in cli("explore", "--set", "chii=1", code=2).stderr
    with listen(0) as taken:
        assert "in use" in cli("explore", "--port", taken.getsockname()[1], code=2).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process there")
def test_it_prints_its_address_and_stops_at_ctrl_c_even_while_it_works(toy):
    command = [
        sys.executable,
        "-m",
        "epimacro",
        "explore",
        toy,
        "--no-browser",
        "--set",
        "keep=0.1",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            with tab(run.stdout.readline().strip().removeprefix("http://")) as socket:
                assert ask(socket)["description"]["sliders"][0]["value"] == 0.1
                socket.send(json.dumps({"id": 2, "kind": "main", "state": {"horizon": 4321}}))
                assert (
                    "Compiling"
                    in next(r for r in replies(socket) if r.get("id") == 2 and "text" in r)["text"]
                )
                run.send_signal(signal.SIGINT)
                assert run.wait(30) == 0 and "Traceback" not in run.stderr.read()
        finally:
            run.kill()

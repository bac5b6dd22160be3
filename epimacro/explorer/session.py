"""The work for one tab. The latest request wins, and no optimum holds up an equilibrium."""

import base64
import json
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from epimacro.errors import ConvergenceError, EpimacroError
from epimacro.explorer import answers, exports
from epimacro.explorer.controls import moved_to
from epimacro.explorer.library import Library
from epimacro.explorer.question import Message, Question, question_of, scenario_named
from epimacro.notes import collecting
from epimacro.policy.optimum import Optimum
from epimacro.progress import watched_by
from epimacro.results.result import Result

#: The longest that one answer may take.
MAX_SECONDS = 300.0
#: Seconds between lines of progress.
PAUSE = 0.3
#: Seconds without a newer request, after which the optimum is checked from further starts.
QUIET = 0.15
Send = Callable[[dict[str, Any]], None]


class _Superseded(BaseException):
    """Ends work that nobody waits for. No handler in a model's code should catch it."""


class _Lane:
    """Runs one job at a time, in a thread. Of those that wait, only the latest is kept."""

    def __init__(self) -> None:
        self._lock, self._running = threading.Lock(), False
        self._waiting: Callable[[], None] | None = None

    def submit(self, job: Callable[[], None]) -> None:
        with self._lock:
            self._waiting, idle, self._running = job, not self._running, True
        if idle:
            threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        while True:
            with self._lock:
                job, self._waiting = self._waiting, None
                self._running = job is not None
            if job is None:
                return
            job()


class Session:
    """`send` may be called from any thread."""

    def __init__(self, library: Library, send: Send) -> None:
        self._library, self._send = library, send
        self._lanes: dict[tuple[str, str], _Lane] = defaultdict(_Lane)
        self._latest: dict[str, Message] = {}
        self._asked = threading.Condition()
        #: The last confirmed optimum, with what it depends on. Drawing a policy does not change it.
        self._best: tuple[str, Optimum] | None = None

    def ask(self, message: Message) -> None:
        with self._asked:
            self._latest[message.kind] = message
            self._asked.notify_all()
        if message.kind in ("main", "pin"):
            self._submit(message, "equilibrium", self._solve)
        else:
            self._submit(message, "export", self._export)

    def close(self) -> None:
        self._latest.clear()

    def _submit(self, message: Message, stage: str, work: Callable[[Message], None]) -> None:
        self._lanes[message.kind, stage].submit(partial(self._guarded, message, stage, work))

    def _reply(self, message: Message, stage: str, **fields: Any) -> None:
        self._send({"id": message.id, "kind": message.kind, "stage": stage, **fields})

    def _require_current(self, message: Message) -> None:
        if self._latest.get(message.kind) is not message:
            raise _Superseded

    def _guarded(self, message: Message, stage: str, work: Callable[[Message], None]) -> None:
        began = time.monotonic()
        due = began + PAUSE

        def watch(describe: Callable[[], str]) -> None:
            nonlocal due
            self._require_current(message)
            if (now := time.monotonic()) > began + MAX_SECONDS:
                raise ConvergenceError(
                    f"This takes more than {MAX_SECONDS:g} s. Export the scenario, and run it on "
                    "the command line."
                )
            if (text := describe()).startswith("Compiling") or now > due:
                due = now + PAUSE
                self._reply(message, "progress", text=text)

        try:
            with watched_by(watch), collecting():
                self._require_current(message)
                work(message)
        except _Superseded:
            pass
        except (Exception, SystemExit) as error:  # A user's model may raise anything.
            logging.getLogger("epimacro").debug("The explorer's work failed.", exc_info=True)
            named = "" if isinstance(error, EpimacroError) else f"{type(error).__name__}: "
            self._reply(message, stage, error=f"{named}{error}"[:2000])

    def _question(self, message: Message) -> tuple[str, Question]:
        """A key made of all that the optimum depends on, and the question."""
        version, subject = self._library.subject(scenario_named(message.state))
        if country := message.state.get("country", "")[:100]:
            version, subject = f"{version} {country}", moved_to(subject, country)
        if version != message.version and message.kind in ("main", "pin"):
            self._reply(message, "description", version=version, **answers.description(subject))
        key = json.dumps([version, {**message.state, "policy": None}], sort_keys=True)
        return key, question_of(subject, message.state)

    def _solve(self, message: Message) -> None:
        key, question = self._question(message)
        results = answers.equilibria(question)
        runs = {name: answers.run(question.subject, result) for name, result in results.items()}
        more = {"commands": exports.commands(question), "final": question.options is None}
        self._reply(message, "equilibrium", runs=runs, **more)
        if question.options is not None:
            self._submit(message, "optimum", partial(self._optimise, key, question, results))

    def _optimise(
        self, key: str, question: Question, results: dict[str, Result], message: Message
    ) -> None:
        """One search at once, and the command line's further starts when the sliders rest."""

        def show(best: Optimum, final: bool) -> None:
            shown, share = answers.run(question.subject, best), answers.share_kept(results, best)
            self._reply(message, "optimum", runs={"best": shown}, share=share, final=final)

        if not (self._best and self._best[0] == key):
            try:
                show(answers.optimum(question, starts=1), final=False)
            except ConvergenceError as error:  # Another start may succeed, unless none can.
                if error.result is None:
                    raise
            with self._asked:
                self._asked.wait_for(lambda: self._latest.get(message.kind) is not message, QUIET)
            self._require_current(message)
        show(self._confirmed(key, question), final=True)

    def _confirmed(self, key: str, question: Question) -> Optimum:
        if not ((known := self._best) and known[0] == key):
            known = self._best = key, answers.optimum(question)
        return known[1]

    def _export(self, message: Message) -> None:
        key, question = self._question(message)
        if message.kind == "toml":
            content = exports.scenario_file(question)
        else:
            results = answers.equilibria(question)
            if question.options is not None:
                with suppress(ConvergenceError):  # The page has said that there is no optimum.
                    results["best"] = self._confirmed(key, question)
            content = exports.of_results(question, results, message.kind)
        name = exports.file_name(question, message.kind)
        self._reply(message, "export", name=name, content=base64.b64encode(content).decode())

"""One policy for many draws of the parameters."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epimacro.batch.designs import labelled, require_common_groups, split_labels
from epimacro.batch.learning import Learning, learning_period, search_with_learning
from epimacro.batch.robust_problem import RobustTask, tail_mean
from epimacro.batch.workers import core_count
from epimacro.definition.methods import PARALLEL, SEQUENTIAL
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, EpimacroWarning, HorizonWarning, InputError
from epimacro.notes import note
from epimacro.policy.instruments import Paths, choose_instruments, with_levels
from epimacro.policy.lever_checks import lever_flaws
from epimacro.policy.long_run import LongRun, long_run
from epimacro.policy.optimum import Optimum, fit_caveats
from epimacro.policy.ramsey import optimize, with_objective
from epimacro.policy.search import Ending
from epimacro.policy.starts import best_of, check_starts, disagreement, listed, run_starts
from epimacro.policy.task import OPTIMALITY
from epimacro.results.horizon import stretched
from epimacro.results.routing import routed, rows_that_fit
from epimacro.results.solve import require_scenario, solve, solve_quietly
from epimacro.results.tables import Tabular, number
from epimacro.runtime.rows import each_job, in_parallel
from epimacro.solver.checks import check_once
from epimacro.solver.equilibrium import restart_of
from epimacro.solver.status import Status
from epimacro.table import Table

__all__ = ["RobustPolicy", "optimize_robust", "tail_mean"]
#: The edge of the worst tail is blurred over this share of the spread of welfare.
TAIL_BLUR = 0.01


@dataclass(frozen=True)
class RobustPolicy(Tabular):
    """What `optimize_robust` returns: one policy, and how it fares under each draw.

    `policy` has each instrument's path, and `scenario` holds it too. `objective` is its mean
    welfare over the worst `tail` of the draws, and `optimality` the size of the projected gradient
    there. `results` has a row for each draw: its values, `welfare`, `gain` over no policy,
    `long_run_gain` and `regret`. The regret is against `informed`, the best policies if the draw
    were known, which have a row for each draw.

    `notes` say if the starts disagree or the policy leans on the horizon. With `learn_at`,
    `learning` has its value and each draw's policy, and `policy` ends at that period. `method` is
    the route that was taken, and `fell_back` says whether the parallel one needed the sequential
    search for any draw.
    """

    scenario: Scenario
    policy: dict[str, np.ndarray]
    results: pd.DataFrame
    informed: dict[str, np.ndarray]
    tail: float
    objective: float
    optimality: float
    notes: tuple[str, ...] = ()
    learning: Learning | None = None
    method: str = SEQUENTIAL
    fell_back: bool = False
    #: Always this, since a search that does not converge raises an error.
    status: ClassVar[Status] = Status.CONVERGED

    def to_dataframe(self) -> pd.DataFrame:
        """The same as `results`: a row for each draw."""
        return self.results

    def table(self) -> Table:
        """The mean, lowest, median and highest welfare, gain and regret over the draws."""
        captions = {
            "welfare": "Welfare under this policy",
            "gain": "Gain over no policy",
            "long_run_gain": "The same in the long run",
            "regret": "Regret against knowing the draw",
        }
        rows = []
        for name, caption in captions.items():
            column = self.results[name]
            statistics = column.mean(), column.min(), column.median(), column.max()
            rows.append([caption, *map(number, statistics)])
        aim = "expected welfare" if self.tail == 1 else f"the worst {self.tail:.0%}"
        title = f"{self.scenario.name}: the best policy for {aim} of {len(self.results):,} draws"
        if self.learning:
            when = self.scenario.period_text(self.learning.period)
            title += f", learnt by {self.scenario.model.period} {when}"
        return Table(title, ["Utils", "Mean", "Lowest", "Median", "Highest"], rows)


def optimize_robust(
    scenario: Scenario,
    draws: Any,
    *,
    tail: float = 1.0,
    learn_at: Any = None,
    objective: str = "welfare",
    starts: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    method: str | None = None,
    **rule: Any,
) -> RobustPolicy:
    """Find the one policy with the best mean welfare over many `draws` of the parameters.

    `draws` is a table with a column for each parameter. With a `tail` below 1, only that worst
    share of the draws counts. Households know their draw; the policy maker does not. With
    `learn_at`, a period or a date, the policy maker learns it then, and each draw has its own
    policy from there on.

    `objective` is `"welfare"`, or for a Dynare file an expression that defines it. `starts` and
    `method` are as in `optimize`, and so are `instrument`, `bounds`, `window`, `block`, `uniform`
    and `tied` in `rule`. `progress(done, total)` is called as each draw's own optimum is found.
    """
    require_scenario(scenario)
    scenario, objective = with_objective(scenario, objective)  # type: ignore[assignment]
    if objective != "welfare" or scenario.model.policy_limits():
        raise InputError(
            "A policy under uncertainty can only maximise welfare, with no budget or other limit."
        )
    if not 0 < tail <= 1:
        raise InputError(
            f"The tail must be a share of the draws, above 0 and at most 1, not {tail}."
        )
    check_starts(starts)
    period = None if learn_at is None else learning_period(scenario, learn_at, tail)
    check_once(scenario)
    draws, labels = split_labels(scenario, draws)
    instruments = choose_instruments(scenario, **rule)
    given, scenario = scenario, routed(scenario, method, len(draws))
    most = max(rows_that_fit(scenario), 1)
    cases = [scenario.replace(**values) for values in draws.to_dict("records")]
    require_common_groups(scenario, cases, rule.get("instrument"))
    own = (case.replace(**instruments.clip(scenario.paths)) for case in cases)
    begun = list(each_job(solve_quietly, own, most))
    if np.isnan(begun[0].welfare):
        raise InputError(f"{scenario.name} defines no welfare. Give an objective.")
    spread = np.std([result.welfare for result in begun])
    blur = TAIL_BLUR * spread + 1e-10 * abs(begun[0].welfare) + 1e-100
    unknowns = np.array([restart_of(scenario.economy, result) for result in begun])
    task = RobustTask(scenario, instruments, draws, tail, blur, unknowns)

    endings, informed = _searches(task, cases, starts, rule, progress)
    ending = _converged(best_of(endings))
    fell_back = ending.sequential | any(result.fell_back for result in (*begun, *informed))
    (chosen, welfare), learning = ending.findings, None
    known = {name: np.array([best.paths[name] for best in informed]) for name in chosen}
    each, caveats = [chosen] * len(cases), _disagreement_of(task, endings)
    if period is not None:
        offset, never = period - int(scenario.first_period), float(ending.objective)
        task, endings = search_with_learning(task, offset, (chosen, known), starts, rule)
        ending = _converged(best_of(endings))
        (columns, welfare), caveats = ending.findings, [*caveats, *_disagreement_of(task, endings)]
        policies = {name: path.swapaxes(0, 1) for name, path in columns.items()}
        ideal = float(np.mean([best.welfare for best in informed]))
        learning = Learning(period, never, float(ending.objective), ideal, policies)
        fell_back |= ending.sequential
        each = [{name: rows[k] for name, rows in policies.items()} for k in range(len(cases))]
        chosen = {name: rows[0, :offset] for name, rows in policies.items()}
    results = draws.assign(
        welfare=welfare,
        gain=welfare - [best.baseline.welfare for best in informed],
        long_run_gain=list(each_job(_long_run, zip(cases, each, informed, strict=True), most)),
        regret=[best.welfare for best in informed] - welfare,
    )
    flaws = lever_flaws(scenario, {n: (instruments.lower[n], instruments.upper[n]) for n in chosen})
    caveats = [*flaws, *caveats, *fit_caveats(scenario, list(chosen))]
    notes = {**_notes(scenario, results), **dict.fromkeys(caveats, EpimacroWarning)}
    for text, category in notes.items():
        note(text, category, stacklevel=2)
    return RobustPolicy(
        with_levels(given, chosen, rule.get("instrument")),
        chosen,
        labelled(labels, results.rename_axis("draw")),
        known,
        tail,
        float(ending.objective),
        float(ending.optimality),
        tuple(notes),
        learning,
        PARALLEL if scenario.economy.parallel else SEQUENTIAL,
        bool(fell_back),
    )


def _searches(
    task: RobustTask,
    cases: list[Scenario],
    starts: int | None,
    rule: dict[str, Any],
    progress: Callable[[int, int], None] | None,
) -> tuple[list[Ending], list[Optimum]]:
    """The searches for the one policy, and each draw's own optimum."""
    informed: list[Optimum] = []
    own, scenario = partial(optimize, throw=False, starts=starts, **rule), task.scenario
    common = partial(run_starts, task, scenario.paths, starts)
    # Where rows run side by side, either job fills the devices. One CPU shares them out by core.
    pool = ThreadPoolExecutor(max(core_count(), 2))
    try:
        running = common if in_parallel() else pool.submit(common).result
        most = max(rows_that_fit(scenario), 1)
        for best in each_job(own, cases, most) if in_parallel() else pool.map(own, cases):
            informed.append(best)
            if progress:
                progress(len(informed), len(cases) + 1)
        return running(), informed
    finally:
        pool.shutdown(cancel_futures=True)


def _converged(ending: Ending) -> Ending:
    if (status := Status(int(ending.status))) is not Status.CONVERGED:
        raise ConvergenceError(
            f"No best policy over the draws was found ({status}): the projected gradient is "
            f"{ending.optimality:.1e}, against a tolerance of {OPTIMALITY:g}. "
            "Try a wider tail, tighter bounds or blocks."
        )
    return ending


def _disagreement_of(task: RobustTask, endings: list[Ending]) -> list[str]:
    best = best_of(endings)
    ends = listed(endings, best, task.instruments)
    return disagreement(ends, best.objective, best.scale)


def _long_run(draw: tuple[Scenario, Paths, Optimum]) -> float:
    """One draw's gain over a longer horizon: the gain itself, if the draw has come to rest."""
    case, policy, informed = draw
    result = solve(case.replace(**policy), throw=False)
    run = long_run(result, informed.baseline, list(informed.bounds), "welfare", result.converged)
    return float(run.lasting_gain)


def _notes(scenario: Scenario, results: pd.DataFrame) -> dict[str, type[EpimacroWarning]]:
    gain, later = (results[name].mean(skipna=False) for name in ("gain", "long_run_gain"))
    run = LongRun(gain, later, stretched(scenario.horizon) if np.isfinite(gain) else 0)
    notes: dict[str, type[EpimacroWarning]] = dict.fromkeys(run.notes(scenario), HorizonWarning)
    if lost := results["regret"].isna().sum():
        text = f"No optimum was found for {lost} of the draws, so they have no regret."
        notes[text] = EpimacroWarning
    return notes

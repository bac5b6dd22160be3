"""The equilibrium of an exact trigger: orders that call for themselves when people foresee them.

Each trial is an ordinary solve under a known policy, so any model serves, and nothing is smoothed.
"""

from typing import Any

from epimacro import progress
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError
from epimacro.policy.trigger_rule import Orders, Signal, Trigger
from epimacro.results.result import Result
from epimacro.results.solve import solve

#: The passes over all of a rule's orders, and the solves in all, after which the search gives up.
MOST_SWEEPS, MOST_SOLVES = 20, 20_000


class UnsolvedTrial(ConvergenceError):
    """The economy has no equilibrium under some orders that were tried."""


class Dates:
    """The search for one rule's orders. `start` warms the first solve."""

    def __init__(
        self, scenario: Scenario, rule: Trigger, start: Any = None, most_solves: int = MOST_SOLVES
    ) -> None:
        self.scenario, self.rule, self.most_solves = scenario, rule, most_solves
        self.never, self._start = rule.never(scenario.horizon), start
        self._signals: dict[Orders, Signal] = {}
        self._latest: tuple[Orders, Result] | None = None

    def equilibrium(self, orders: Orders = ()) -> tuple[Orders, Result]:
        """Settle each order in turn, again and again, since a later one moves those before it."""
        seen = set[Orders]()
        while self.rule.continued(self._signal(orders)) != orders:
            if orders in seen or len(seen) == MOST_SWEEPS:
                raise ConvergenceError(self._contradiction(orders))
            seen.add(orders)
            count = 0
            while count <= len(orders):
                orders, count = self._settled(orders, count), count + 1
        return orders, self._result(orders)

    def _settled(self, orders: Orders, count: int) -> Orders:
        """With the order after the first `count` where it calls for itself, or else just after."""
        early, late = self.rule.earliest(orders[:count]) - 1, self.never + 1
        stride, latest = self.rule.delay + 1, orders
        while True:
            date, due = self._date(orders, count), self._due(orders, count)
            if due == date:
                return orders
            if due < date:
                late, latest = date, orders
            else:
                # Once the order acts, the signal no longer shows when it would have been due.
                early, due, stride = date, min(due, date + stride), 4 * stride
            if late - early <= 1:
                return latest
            orders = self._moved(orders, count, due if early < due < late else (early + late) // 2)

    def _date(self, orders: Orders, count: int) -> int:
        return orders[count] if count < len(orders) else self.never

    def _due(self, orders: Orders, count: int) -> int:
        return self.rule.next_order(self._signal(orders), orders[:count])

    def _moved(self, orders: Orders, count: int, date: int) -> Orders:
        if count == len(orders):
            return self.rule.continued(self._signal(orders), (*orders, date))
        later = (order + date - orders[count] for order in orders[count:])
        return (*orders[:count], *(order for order in later if order < self.never))

    def _signal(self, orders: Orders) -> Signal:
        if orders not in self._signals:
            if len(self._signals) == self.most_solves:
                raise ConvergenceError(
                    f"The rule's dates had not settled after {self.most_solves:,} solves. It may "
                    "switch too often: part the thresholds, or set a longer least duration."
                )
            self._signals[orders] = self.rule.signal(self._result(orders))
        return self._signals[orders]

    def _result(self, orders: Orders) -> Result:
        if self._latest is None or self._latest[0] != orders:
            result = solve(self.rule.applied(self.scenario, orders), start=self._start, throw=False)
            if not result.converged:
                raise UnsolvedTrial("A trial of the rule has no equilibrium.", result)
            self._start, self._latest = result, (orders, result)
            # A search over many rules allows fewer solves, and shows its own progress.
            if self.most_solves == MOST_SOLVES:
                progress.report(lambda: f"{len(orders)} switches, {len(self._signals):,} solves")
        return self._latest[1]

    def _contradiction(self, orders: Orders) -> str:
        count = next(
            k for k in range(len(orders) + 1) if self._due(orders, k) != self._date(orders, k)
        )
        date, first = self._date(orders, count), int(self.scenario.first_period)
        step = 1 if self._due(orders, count) > date else -1

        def when(period: int) -> str:
            dated = f"in {self.scenario.model.period} {self.scenario.period_text(first + period)}"
            return dated if period < self.never else "never"

        other = self._moved(orders, count, date + step)
        order = f"order to {'reopen' if count % 2 else 'close'}"
        return (
            f"The rule has no equilibrium that could be found. If people expect its {order} "
            f"(switch {count + 1}) {when(date)}, they act so that it comes "
            f"{when(self._due(orders, count))}. If they expect it {when(date + step)}, it comes "
            f"{when(self._due(other, count))}. A slightly different threshold, or a longer delay, "
            "often has one."
        )

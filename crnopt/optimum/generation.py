"""Programs whose hull is too large to write down: column generation, steadied by a box and fed by herding.

The master has one row for each need, not each link, and its prices stay in a box around the best known. Between two
solves, a short run of back-pressure on the needs, started at the master's prices, yields schedules that make up for
each other's shortfalls. That takes tens of solves where one schedule a solve takes thousands.
"""

import math
import time

import numpy as np
from scipy import sparse

from crnopt.optimum.compact import blend, relax_to_cliques
from crnopt.optimum.master import Master
from crnopt.optimum.program import Bound, Mix, Plan, Program
from crnopt.schedules.graph import incidence
from crnopt.schedules.pricing import quick_pricer

_FIRST_BOX = 0.02  # as a share of the heaviest link's weight
_COLUMNS_A_NEED = 4
_STALLED_ROUNDS = 200


class _Generation:
    def __init__(self, program: Program, rates: np.ndarray, relaxed: Bound, deadline: float) -> None:
        self.program, self.deadline, self.links = program, deadline, len(program.graph.links)
        self.pricer = quick_pricer(program.graph)
        self.plan: Plan | None = None
        self.bound = relaxed
        self.pool: list[np.ndarray] = []
        self.known: set[bytes] = set()
        self.herded: list[Mix] = []
        self.master = Master(program, np.array([-math.inf]), np.ones(1), rates)
        needs = self.master.needs
        # A need may be bought at the box's upper price or sold at its lower one.
        trades = sparse.eye_array(self.master.shared_rows + 1, needs)
        self.master.model.add_columns(sparse.hstack([-trades, trades]), np.zeros(2 * needs), np.zeros(2 * needs))
        self.trades = np.arange(self.master.rate_columns, self.master.model.columns)
        self.first_schedule = self.master.model.columns
        self.box = _FIRST_BOX * max(float((program.pricing @ relaxed.prices).max()), 1e-3 * self.master.unit)

    def time_left(self) -> float:
        return self.deadline - time.monotonic()

    def price(self, prices: np.ndarray, limit_prices: np.ndarray) -> float:
        """The bound at these prices, kept if it is the best; their heaviest schedule joins the pool."""
        schedule, heaviest = self.program.graph.heaviest(self.program.pricing @ prices, self.time_left() / 4)
        self.add([schedule])
        bound = self.program.bound(prices, limit_prices, heaviest)
        self.bound = min(self.bound, bound, key=lambda each: each.value)
        return bound.value

    def add(self, schedules: list[np.ndarray]) -> None:
        new = list({key: each for each in schedules if (key := each.tobytes()) not in self.known}.values())
        if new:
            self.known.update(each.tobytes() for each in new)
            self.pool += new
            service = -self.program.scale * self.program.effect @ incidence(new, self.links).T
            rows = [service, sparse.csr_array((len(self.program.room), len(new))), np.ones((1, len(new)))]
            self.master.model.add_columns(sparse.vstack(rows), np.zeros(len(new)), np.full(len(new), math.inf))

    def herd(self, rates: np.ndarray, prices: np.ndarray, gap: float, steps: int) -> np.ndarray:
        """Add schedules that together serve `rates`, giving up about `gap` of weight. Returns their mean prices."""
        program, stop = self.program, time.monotonic() + self.time_left() / 3
        target = program.base + program.load @ rates
        schedules, total, fresh = [], np.zeros(len(prices)), set()
        step = gap / max(len(self.pricer(program.pricing @ prices)), 1)
        for turn in range(steps):
            schedules.append(self.pricer(program.pricing @ prices))
            fresh |= {schedules[-1].tobytes()} - self.known
            served = np.zeros(self.links)
            served[schedules[-1]] = program.scale
            prices = np.maximum(prices + step * (target - program.effect @ served), 0)
            total += prices
            if turn > 30 + 3 * len(fresh) or time.monotonic() > stop:
                break
        self.add(schedules)
        self.herded = [*self.herded[-2:], (np.full(len(schedules), 1 / len(schedules)), schedules)]
        return total / len(schedules)

    def thin(self, prices: np.ndarray, shares: np.ndarray) -> None:
        most = _COLUMNS_A_NEED * self.master.needs + 100
        if len(shares) > most:
            merit = incidence(self.pool[: len(shares)], self.links) @ (self.program.pricing @ prices)
            dropped = np.sort(np.argsort(np.where(shares > 0, math.inf, merit))[: len(shares) - int(0.7 * most)])
            self.master.model.delete_columns(self.first_schedule + dropped)
            self.pool = [self.pool[each] for each in np.delete(np.arange(len(self.pool)), dropped)]
            self.known = {each.tobytes() for each in self.pool}

    def keep(self, plan: Plan | None) -> None:
        if plan and (self.plan is None or plan.value > self.plan.value):
            self.plan = plan

    def is_within(self, tolerance: float) -> bool:
        return self.plan is not None and self.bound.value - self.plan.value <= tolerance * self.bound.value + 1e-13

    def run(self, rates: np.ndarray, starts: list[Mix], tolerance: float) -> None:
        program, master = self.program, self.master
        prices, limit_prices = self.bound.prices, self.bound.limit_prices
        self.add([schedule for _, schedules in starts for schedule in schedules])
        gap, narrowest, stalled = 0.01 * max(self.bound.value, 1e-3 * master.unit), math.inf, 0
        latest: list[Mix] = []
        while self.time_left() > 0 and stalled < _STALLED_ROUNDS:
            mean_prices = self.herd(rates, prices, gap, max(master.needs, 50) * (1 if latest else 2))
            self.price(mean_prices, limit_prices)
            centre = self.bound.prices
            box = np.concatenate([-(centre + self.box), np.maximum(centre - self.box, 0)]) / master.unit
            master.model.change_columns(self.trades, box, np.full(len(box), math.inf))
            if self.time_left() <= 0 or not master.model.run(self.time_left()):
                break
            values = master.model.values()
            rates, shares, (prices, limit_prices, _) = master.rates(values), values[self.first_schedule :], master.prices()
            used = np.flatnonzero(shares > 0)
            latest = [(shares[used], [self.pool[each] for each in used])]
            self.keep(program.plan(rates, np.ones(self.links) * math.inf, *latest[0]))
            modelled = program.worth(rates) + master.unit * box @ values[self.trades]
            own_gap = self.price(prices, limit_prices) - modelled
            if self.is_within(tolerance):
                return
            gap = max(own_gap, self.bound.value - modelled, tolerance * self.bound.value / 10)
            if self.box * values[self.trades].sum() > max(own_gap, self.bound.value - modelled, 1e-13):
                self.box = min(2 * self.box, 1e6 * master.unit)  # the box holds the master back more than its columns do
            self.thin(prices, shares)
            master.refine(rates, max(1e-6, 0.1 * math.sqrt(gap / master.unit / len(rates))))
            narrowest, stalled = (gap, 0) if gap < 0.95 * narrowest else (narrowest, stalled + 1)
        if mixes := [*starts, *self.herded, *latest, *([self.plan.mix] if self.plan else [])]:
            self.keep(blend(program, mixes))


def solve_by_generation(
    program: Program, starts: list[Mix], tolerance: float, deadline: float
) -> tuple[Plan | None, Bound | None]:
    """The best plan and bound by the deadline. `starts` are time-sharings from related programs."""
    relaxation = relax_to_cliques(program, deadline)
    if relaxation is None:
        return None, None
    generation = _Generation(program, *relaxation, deadline)
    generation.run(relaxation[0], starts, tolerance)
    return generation.plan, generation.bound

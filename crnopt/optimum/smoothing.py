"""Large programs: prices from the soft dual as it cools, and a plan from the part of the circuit that stays in use.

Where no circuit fits the graph, one is built for a core: the links that the best plan seems to need. Its own schedules
give a plan. With stand-ins for the other links, and the cliques to hold them in, it gives a bound. The links that the
bound's flows use beyond the core then join it.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from crnopt._deadlines import share_of
from crnopt._errors import SolverError
from crnopt.optimum.compact import best_within, hull_beside
from crnopt.optimum.cooling import Stage, cool, one_blas_thread
from crnopt.optimum.dual import Point, SoftDual
from crnopt.optimum.rough import Relaxed
from crnopt.optimum.standing import Standing
from crnopt.schedules.gibbs import ABSENT

_MOST_PRICES = 8000  # their matrix takes half a gigabyte
_FIRST_TEMPERATURE = 0.1  # of the mean weight of a link that sends
_LEAST_NODES = 5000  # that a plan may be sought on
_PATIENCE = 3.0  # seconds of work, as counted, before a first plan is made only to show progress
_CARES, _MOST_PLANS = (1.0, 30.0), 5
_WIDEST_GAP, _FIRST_AIM = 1e-2, 5e-4
_JOINING = 0.05  # of the largest flow outside the core


class _Descent:
    """One soft dual, cooled until its own bounds are within a tolerance.

    If it `has_plans`, its circuit's sets are schedules. If it `has_bounds`, no schedule is missing from them.
    """

    def __init__(self, standing: Standing, dual: SoftDual, has_plans: bool = True, has_bounds: bool = True) -> None:
        self._standing, self._dual, self._has_plans, self._has_bounds = standing, dual, has_plans, has_bounds
        self._upper, self._nodes = math.inf, max(_LEAST_NODES, 3 * standing.program.graph.classes)
        self.point: Point | None = None

    def _keep_bound(self, prices: np.ndarray) -> None:
        bound = self._dual.bound(prices)
        self._standing.keep(bound=bound if self._has_bounds else None)
        self._upper = min(self._upper, bound.value, self._standing.bound.value)

    def _keep_plan(self, point: Point, gap: float, deadline: float) -> None:
        """The best plan on the likely part, to about this relative gap."""
        standing, program = self._standing, self._standing.program
        part = self._dual.gibbs.likely_part(point.draw, 1 / gap, self._nodes)
        with suppress(SolverError):  # the part may lack room for what is fixed
            hull = hull_beside(program.graph, part, standing.mixes)
            if found := best_within(program, hull, deadline, point.rates, 0.3 * math.sqrt(gap)):
                standing.keep(found[0])
                if self._has_bounds:
                    self._keep_bound(self._dual.prices_of(*found[1:], np.zeros(0)))

    def _follow(self, stages: Iterator[Stage], tolerance: float, deadline: float) -> bool:
        standing, dual = self._standing, self._dual
        step_seconds, seconds, due = dual.size**3 / 7e10 + len(dual.gibbs.nodes) / 2e7, 0.0, _PATIENCE
        gap, lacks_plan, tries = _WIDEST_GAP, False, 0
        for self.point, limit, steps in stages:
            self._keep_bound(self.point.prices)
            self._keep_bound(limit)
            upper, hoped, seconds = self._upper, dual.attainable(self.point), seconds + steps * step_seconds
            gap = min(max(abs(upper - hoped) / (upper or 1), tolerance), _WIDEST_GAP)
            lacks_plan = self._has_plans and hoped - standing.lower > max(upper - hoped, tolerance * upper / 3)
            if lacks_plan and (gap <= 3 * tolerance or seconds > due):
                self._keep_plan(self.point, gap, deadline)
                due, lacks_plan = 2 * seconds, False
                self._nodes += self._nodes // 2 * (gap <= 3 * tolerance)
                tries += gap <= 3 * tolerance
            if standing.is_within(tolerance) or (self._has_plans != self._has_bounds and gap <= tolerance):
                return True
            if tries >= _MOST_PLANS:
                break
        if self.point and lacks_plan:
            self._keep_plan(self.point, gap, deadline)
        return False

    def run(self, start: Relaxed, temperature: float, tolerance: float, deadline: float) -> None:
        """What was cooled too fast to reach the tolerance is begun again, and settled better at each temperature."""
        prices = self._dual.prices_of(start.bound.prices, start.bound.limit_prices, start.clique_prices)
        stop = share_of(deadline, 0.8 if self._has_plans else 1.0)
        for care in _CARES if 0 < self._dual.size <= _MOST_PRICES else ():
            stages = cool(self._dual, prices, temperature, care, stop)
            if time.monotonic() > stop or self._follow(stages, tolerance, deadline):
                return


def _first_temperature(standing: Standing, relaxed: Relaxed) -> float:
    program = standing.program
    slope = float(np.max(program.weights * program.utility.slope(relaxed.rates) / program.heaviest_loads))
    mean = program.scale * relaxed.bound.heaviest / max(relaxed.flows.sum(), 1e-12)
    return _FIRST_TEMPERATURE * program.scale * (mean if mean > 0 else 1e-3 * slope or 1.0)


def _solve_on_cores(standing: Standing, relaxed: Relaxed, tolerance: float, deadline: float) -> None:
    program, graph = standing.program, standing.program.graph
    is_used = (relaxed.flows > 1e-9) | (program.pricing @ (program.load.sum(axis=1) > 0) > 0)
    is_used[[link for _, schedules in standing.starts for schedule in schedules for link in schedule]] = True
    is_inside, temperature = graph.membership @ is_used > 0, _first_temperature(standing, relaxed)
    aim = _FIRST_AIM
    while core := graph.core(is_inside, share_of(deadline, 0.3)):
        aim = max(aim, tolerance / 2)
        within_core = SoftDual(program, core.circuit, np.where(is_inside[graph.class_of], graph.class_of, ABSENT))
        _Descent(standing, within_core, has_bounds=False).run(relaxed, temperature, aim, share_of(deadline, 0.5))
        if standing.is_within(tolerance):
            return
        stand_ins = core.stand_ins(graph.class_weights(program.pricing @ standing.bound.prices)[0])
        around = SoftDual(program, core.circuit, stand_ins[graph.class_of], graph.cliques @ graph.membership)
        outer = _Descent(standing, around, has_plans=False)
        outer.run(relaxed, temperature / 4, aim, deadline)  # the cliques take over much of each link's weight
        if not outer.point or standing.is_within(tolerance) or time.monotonic() > deadline:
            return
        outside = np.where(is_inside, 0, graph.membership @ outer.point.draw.shares)
        if outside.max() < 1e-9 and aim <= tolerance:
            return
        is_inside = is_inside | (outside > _JOINING * max(outside.max(), 1e-9))
        aim = min(aim / 3, (1 - standing.lower / standing.bound.value) / 10)


def solve_by_smoothing(standing: Standing, relaxed: Relaxed, tolerance: float, deadline: float) -> None:
    program, graph = standing.program, standing.program.graph
    with one_blas_thread():
        if graph.circuit:
            descent = _Descent(standing, SoftDual(program, graph.circuit, graph.class_of))
            descent.run(relaxed, _first_temperature(standing, relaxed), tolerance, deadline)
        else:
            _solve_on_cores(standing, relaxed, tolerance, deadline)

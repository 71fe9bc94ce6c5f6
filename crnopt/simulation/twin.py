"""The four algorithms in plain Python, laid out like the paper. Tests hold the compiled loop to it, slot by slot."""

import math
from collections import deque
from typing import Any

from crnopt.scenario.utility import Utility
from crnopt.schedules.builder import FIRST_LEAF
from crnopt.simulation.rewards import COUNTER_ROUNDING
from crnopt.simulation.system import System

Amounts = dict[str, float]


class Twin:
    """What both models share: the relays' queues, the transport layer and the scheduler. `step` runs one slot."""

    def __init__(self, system: System) -> None:
        self.system, self.scenario = system, system.scenario
        self.relays, self.random = self.scenario.relays, bool(self.scenario._traffic)
        self.V, self.mu_M, self.A_M = (
            system.control.V,
            self.scenario.max_admission,
            self.scenario.max_secondary_admission,
        )
        self.t, self.Y_p, self.W_p = 0, 0.0, 0.0
        self.Q, self.Y, self.W = (dict.fromkeys(self.relays, 0.0) for _ in range(3))
        circuit = system.graph.circuit
        self._rows = circuit.nodes.tolist() if circuit else []
        self._class_of = dict(zip(system.names, system.graph.class_of[system.wiring.link_of].tolist(), strict=True))

    def scheduler(self, weights: Amounts) -> list[str]:
        """The heaviest feasible schedule, by the circuit, so that ties break as they do in the compiled loop."""
        first = FIRST_LEAF + self.system.graph.classes
        value, best = [0.0] * first, {}
        for name, weight in weights.items():
            leaf = FIRST_LEAF + self._class_of[name]
            if weight > value[leaf]:
                value[leaf], best[leaf] = weight, name
        for skip, left, right in self._rows:
            value.append(max(value[skip], value[left] + value[right]))
        chosen, waiting = [], [len(value) - 1]
        while waiting:
            node = waiting.pop()
            if node >= first:
                skip, left, right = self._rows[node - first]
                waiting += [left, right] if value[node] > value[skip] else [skip]
            elif node in best:
                chosen.append(best[node])
        return [name for name in weights if name in chosen]

    def secondary_weights(self) -> Amounts:
        return {f"{l}->{l}'": self.Q[l] for l in self.relays}

    def primary_available(self, E_p: float) -> float:
        return min(self.W_p + E_p, self.mu_M) if self.random else self.mu_M

    def secondary_admissions(self, E: Amounts) -> Amounts:
        """Section 5: minimise A_l (Q_l − Y_l) within what has arrived."""
        return {l: min(self.W[l] + E[l], self.A_M) if self.Q[l] < self.Y[l] else 0.0 for l in self.relays}

    def update_secondary_queues(self, schedule: list[str], A: Amounts) -> None:
        self.Q = {l: max(self.Q[l] - (f"{l}->{l}'" in schedule), 0) + A[l] for l in self.relays}

    def update_transport(self, E_p: float, admitted: float, E: Amounts, A: Amounts) -> None:
        W_P, *W_S = (traffic.buffer for traffic in self.scenario._traffic)
        self.W_p = min(max(self.W_p + E_p - admitted, 0), W_P)
        self.W = {l: min(max(self.W[l] + E[l] - A[l], 0), buffer) for l, buffer in zip(self.relays, W_S, strict=True)}

    def step(self, E_p: float = 0, E: Amounts | None = None) -> dict[str, Any]:
        """Run one slot with these arrivals, and return its line of the trace."""
        record: dict[str, Any] = {"slot": self.t, "Q": self.Q}
        if self.random:
            record |= {"Ep": E_p, "E": E, "Wp": self.W_p, "W": self.W, "Yp": self.Y_p, "Y": self.Y}
        record |= self.slot(E_p, E or {})
        self.t += 1
        return record

    def slot(self, E_p: float, E: Amounts) -> dict[str, Any]:
        raise NotImplementedError


class InelasticTwin(Twin):
    """Sections 3.2 and 5.1."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.q_M, self.U_p, self.Z = system.wiring.q, 0.0, 0.0
        self.U = dict.fromkeys((self.scenario.source, *self.relays), 0.0)
        self.g = dict(zip(self.relays, self.scenario.utilities, strict=True))
        self.links = self.scenario._primary_links

    def best_rate(self, g: Utility, backlog: float) -> float:
        """The least r in [0, A_M] that minimises r · backlog − V · g(r)."""
        if g.points:
            return float(g.demand(backlog / self.V, self.A_M))
        if g.alpha == 0 or backlog == 0:
            return self.A_M if backlog < self.V * g.weight else 0.0
        return min(max((self.V * g.weight / backlog) ** (1 / g.alpha) - 1, 0.0), self.A_M)

    def regulator(self, E_p: float) -> float:
        pull = self.Y_p if self.random else self.Z
        return 0 if self.U_p * ((self.q_M - self.mu_M) / self.q_M) - pull > 0 else self.primary_available(E_p)

    def primary_admission(self, E_p: float) -> float:
        return 0 if self.q_M - self.mu_M - self.U[self.scenario.source] <= 0 else self.primary_available(E_p)

    def link_weights(self) -> Amounts:
        primary = {name: self.U_p / self.q_M * (self.U[m] - self.U.get(n, 0)) for name, m, n in self.links}
        return primary | self.secondary_weights()

    def update_primary_queues(self, schedule: list[str], admitted: float) -> None:
        U = dict(self.U)
        for name, m, n in self.links:
            if name in schedule and self.U[m] > 0:
                U[m] -= 1
                if n != self.scenario.destination:
                    U[n] += 1
        U[self.scenario.source] += admitted
        self.U = U

    def update_virtual_queues(self, admitted: float, R: float, u_p: float) -> None:
        self.U_p = max(self.U_p - admitted, 0) + R
        self.Z = max(self.Z - (u_p if self.random else R), 0) + self.scenario.min_rate

    def slot(self, E_p: float, E: Amounts) -> dict[str, Any]:
        wanted = {l: self.best_rate(self.g[l], (self.Y if self.random else self.Q)[l]) for l in self.relays}
        A = self.secondary_admissions(E) if self.random else wanted
        u_p = self.mu_M if self.Y_p <= self.Z else 0
        R, admitted = self.regulator(E_p), self.primary_admission(E_p)
        schedule = self.scheduler(self.link_weights())
        record = {"U": self.U, "Up": self.U_p, "Z": self.Z, "R": R, "A": A, "admitted": admitted, "schedule": schedule}
        self.update_primary_queues(schedule, admitted)
        self.update_secondary_queues(schedule, A)
        self.update_virtual_queues(admitted, R, u_p)
        if self.random:
            record |= {"up": u_p, "u": wanted}
            self.Y_p = max(self.Y_p - R, 0) + u_p
            self.Y = {l: max(self.Y[l] - A[l], 0) + wanted[l] for l in self.relays}
            self.update_transport(E_p, admitted, E, A)
        return record


class ElasticTwin(Twin):
    """Sections 4.1 and 5.2, with Remark 8's stale queues and Section 2.3's counter and delayed rewards."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.routes, self.spec = self.scenario.routes, self.scenario._spec.control
        self.U = [[0.0] * len(route.hops) for route in self.routes]
        self.seen = deque([self.Q], maxlen=self.spec.queue_delay + 1)
        self.pending = deque([[0.0] * len(self.routes)] * self.spec.reward_delay)
        self.remainders, self.owed = [0.0] * len(self.routes), dict.fromkeys(self.relays, 0.0)

    def primary_admissions(self, E_p: float) -> list[float]:
        self.seen.append(self.Y if self.random else self.Q)
        costs = []
        for route, U in zip(self.routes, self.U, strict=True):
            backlog = 0.0
            for l in route.relays:  # not sum(), whose rounding depends on Python's version
                backlog += self.seen[0][l]
            costs.append(route.reward * backlog + U[0])
        amount = self.primary_available(E_p) if min(costs) <= (self.Y_p if self.random else self.V) else 0
        return [amount if k == costs.index(min(costs)) else 0 for k in range(len(costs))]

    def rewards(self, admitted: list[float]) -> Amounts:
        earned = paid = [route.reward * amount for route, amount in zip(self.routes, admitted, strict=True)]
        if self.spec.reward_counter:
            due = [amount + remainder for amount, remainder in zip(earned, self.remainders, strict=True)]
            paid = [math.floor(amount + COUNTER_ROUNDING) for amount in due]
            self.remainders = [amount - whole for amount, whole in zip(due, paid, strict=True)]
        self.pending.append(paid)
        paid, credit, self.owed = self.pending.popleft(), dict.fromkeys(self.relays, 0.0), dict(self.owed)
        for k, route in enumerate(self.routes):
            for l in route.relays:
                credit[l] += paid[k]
                self.owed[l] += earned[k] - paid[k]
        return credit

    def hop_weights(self) -> Amounts:
        primary = {
            f"{a}->{b}@{k}": U[m] - [*U, 0][m + 1]
            for k, (route, U) in enumerate(zip(self.routes, self.U, strict=True))
            for m, (a, b) in enumerate(route.hops)
        }
        return primary | self.secondary_weights()

    def update_primary_queues(self, schedule: list[str], admitted: list[float]) -> None:
        queues = []
        for k, (route, U) in enumerate(zip(self.routes, self.U, strict=True)):
            sent = [f"{a}->{b}@{k}" in schedule and U[m] > 0 for m, (a, b) in enumerate(route.hops)]
            queues.append([U[m] - sent[m] + (sent[m - 1] if m else admitted[k]) for m in range(len(U))])
        self.U = queues

    def slot(self, E_p: float, E: Amounts) -> dict[str, Any]:
        admitted = self.primary_admissions(E_p)
        schedule = self.scheduler(self.hop_weights())
        record: dict[str, Any] = {"U": self.U, "admitted": admitted, "schedule": schedule}
        if self.spec.reward_counter or self.spec.reward_delay:
            record["owed"] = self.owed
        credit = self.rewards(admitted)
        A = self.secondary_admissions(E) if self.random else credit
        self.update_primary_queues(schedule, admitted)
        self.update_secondary_queues(schedule, A)
        if self.random:
            u_p = self.mu_M if self.Y_p <= self.V else 0
            record |= {"up": u_p, "A": A}
            self.Y_p = max(self.Y_p - sum(admitted), 0) + u_p
            self.Y = {l: max(self.Y[l] - A[l], 0) + credit[l] for l in self.relays}
            self.update_transport(E_p, sum(admitted), E, A)
        return record

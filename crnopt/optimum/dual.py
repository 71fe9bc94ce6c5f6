"""A program's dual with every maximum made soft, so that it has the derivatives that Newton's method needs.

At the temperature T, the heaviest schedule's weight becomes T · log Σ exp(weight / T) over all schedules. The choice of
each rate is softened likewise, and T · exp(−price / T) stands in for the rule that no price is negative.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crnopt._jit import kernel
from crnopt.optimum.program import Bound, Program
from crnopt.schedules.circuit import Circuit
from crnopt.schedules.gibbs import ABSENT, Draw, Gibbs

_LEAST_NODES = 6000  # that the curvature may be estimated on


@kernel
def _soft_rates(alpha: float, slopes: np.ndarray, lengths: np.ndarray, asked: np.ndarray, found: np.ndarray) -> None:
    """Rate j has pieces of these lengths, worth weight · slope / (1 + x)^alpha at the margin.

    The rows of `asked` are each rate's weight, cost and temperature. Those of `found` get the rate, how fast it falls
    with its cost, and the soft maximum of its worth less its cost.
    """
    for j in range(len(lengths)):
        cost, temperature = asked[1, j], asked[2, j]
        for piece in range(len(slopes)):
            length, top = lengths[j, piece], asked[0, j] * slopes[piece]
            # The logit of the part that is used lies between these, and Newton's steps are kept there.
            low, high = (top / (1 + length) ** alpha - cost) / temperature, (top - cost) / temperature
            if high < -40 or not length:
                break
            logit, x, bend, firmness = min(max(0.0, low), high), 0.0, 0.0, temperature
            for _ in range(200):
                x = length / (1 + math.exp(-logit))
                bend, slope = x / (1 + math.exp(logit)), top / (1 + x) ** alpha
                excess, firmness = slope - cost - temperature * logit, alpha * slope / (1 + x) * bend + temperature
                low, high = (logit, high) if excess > 0 else (low, logit)
                if min(abs(excess / firmness), high - low) < 1e-11 * (1 + abs(logit)):
                    break
                logit = logit + excess / firmness if low < logit + excess / firmness < high else (low + high) / 2
            worth = math.log1p(x) if alpha == 1 else math.expm1((1 - alpha) * math.log1p(x)) / (1 - alpha)
            rare = math.exp(-abs(logit))
            entropy = math.log1p(rare) + abs(logit) * rare / (1 + rare)
            found[0, j] += x
            found[1, j] += bend / firmness
            found[2, j] += top * worth - cost * x + temperature * length * entropy


class Point(NamedTuple):
    """The soft dual at some prices. Its `gradient` is what the soft choices leave over of each need."""

    prices: np.ndarray
    temperature: float
    value: float
    gradient: np.ndarray
    rates: np.ndarray
    responses: np.ndarray
    spare: np.ndarray
    draw: Draw


class SoftDual:
    """Over a circuit's sets; see Gibbs. With `cliques`, by links, no more than one link of each may send on average.

    It has a price for each need, limit and clique that could bind.
    """

    def __init__(
        self, program: Program, circuit: Circuit, vertex_of: np.ndarray, cliques: sparse.csr_array | None = None
    ) -> None:
        self.program, links, caps = program, len(vertex_of), program.reachable_caps
        self._cliques = sparse.csr_array((0, links)) if cliques is None else cliques
        count, room = self._cliques.shape[0], np.minimum(program.room, program.limits @ caps + 1)
        effect = sparse.vstack([program.effect, sparse.csr_array((len(room), links)), -self._cliques], format="csr")
        load = sparse.vstack([program.load, sparse.csr_array(program.limits), sparse.csr_array((count, len(caps)))])
        base = np.concatenate([program.base, -room, np.full(count, -program.scale)])
        can_send = vertex_of != ABSENT
        self._is_priced = (base > 0) | (load.sum(axis=1) > 0) | (effect.minimum(0) @ can_send < 0)
        can_send &= effect[self._is_priced].maximum(0).sum(axis=0) > 0
        self.effect = (effect[self._is_priced] @ sparse.diags_array(program.scale * can_send)).tocsr()
        self.effect.eliminate_zeros()
        self._load, self._base = load.tocsr()[self._is_priced], base[self._is_priced]
        self._pricing, self._costing = self.effect.T.tocsr(), self._load.T.tocsr()
        ones = abs(self._pricing).sign()
        by_link, by_need = (np.maximum(ones.sum(axis=axis), 1) for axis in (1, 0))
        self._sharing = (ones / by_link[:, None] / by_need).tocsr()  # each link's part of its needs' errors
        self.gibbs = Gibbs(circuit, np.where(can_send, vertex_of, ABSENT))
        utility = program.utility
        knots, _, slopes = utility.table if utility.points else (np.zeros(1), None, np.ones(1))
        self._slopes = utility.weight * slopes
        self._lengths = np.diff(np.minimum(np.append(knots, math.inf), caps[:, None]))

    @property
    def size(self) -> int:
        return len(self._base)

    def prices_of(self, prices: np.ndarray, limit_prices: np.ndarray, clique_prices: np.ndarray) -> np.ndarray:
        return np.concatenate([prices, limit_prices, clique_prices[: self._cliques.shape[0]]])[self._is_priced]

    def bound(self, prices: np.ndarray) -> Bound:
        """With no softening. It holds for the program if the circuit lacks no schedule."""
        every, needs, limits = np.zeros(len(self._is_priced)), len(self.program.base), len(self.program.room)
        every[self._is_priced] = np.maximum(prices, 0)
        prices, limit_prices, clique_prices = np.split(every, [needs, needs + limits])
        heaviest = self.gibbs.heaviest(self.program.pricing @ prices - clique_prices @ self._cliques)
        return self.program.bound(prices, limit_prices, heaviest + math.fsum(clique_prices))

    def at(self, prices: np.ndarray, temperature: float) -> Point:
        program, found = self.program, np.zeros((3, len(self._lengths)))
        asked = np.array([program.weights, self._costing @ prices, temperature * program.heaviest_loads])
        _soft_rates(0.0 if program.utility.points else program.utility.alpha, self._slopes, self._lengths, asked, found)
        draw = self.gibbs.at(self._pricing @ prices / temperature)
        spare = np.exp(np.minimum(-prices / temperature, 200))
        value = temperature * (draw.log_total + spare.sum()) - prices @ self._base + found[2].sum()
        gradient = self.effect @ draw.shares - self._base - self._load @ found[0] - spare
        return Point(prices, temperature, float(value), gradient, found[0], found[1], spare, draw)

    def attainable(self, point: Point) -> float:
        """About what a plan near the point's soft choices is worth."""
        return self.program.worth(point.rates) + float(point.prices @ point.gradient)

    def curvature(self, point: Point, radius: float) -> np.ndarray:
        """The lower triangle of the second derivatives, times the temperature, and damped.

        A link that seldom sends adds no curvature until its weight has risen too far. So each link gets enough that a
        step moves its weight by about `radius` temperatures, and by more the less it sends. Damping the links' weights,
        and not the prices, leaves the prices free to move far together, as they must along a route.
        """
        errors = np.abs(point.gradient)
        worst = max(errors.max(), 1e-9)
        matrix = self.gibbs.covariance(point.draw, self.effect, 1e4 / worst, max(_LEAST_NODES, 4 * self.size))
        distances = 1 + np.log1p(worst / (point.draw.shares + 1e-14)) / 3
        own_errors = self._sharing @ (errors + 0.03 * worst)
        damping = own_errors / (radius * distances**2)
        further = (
            self.effect.multiply(damping) @ self._pricing
            + self._load.multiply(point.temperature * point.responses) @ self._costing
        ).tocoo()
        matrix[further.row, further.col] += further.data
        diagonal = np.diag_indices(self.size)
        matrix[diagonal] += point.spare + (1e-5 * worst + (np.diff(self.effect.indptr) == 0) * errors) / radius
        return matrix

"""The capacity regions Λ_I and Λ_E as objects to question."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crnopt._display import Result, Table
from crnopt._errors import InputError, SolverError, suggestion
from crnopt.models.interface import model_of
from crnopt.optimum.answer import Answer
from crnopt.optimum.program import FEASIBILITY
from crnopt.optimum.solution import Share, time_sharing, time_sharing_table
from crnopt.scenario.loading import ScenarioLike, load

Rates = Mapping[str | int, float] | Sequence[float]


@dataclass(frozen=True, repr=False, eq=False)
class Membership(Result):
    """Whether a rate vector is in the region, with the evidence. True or false as `inside` is.

    Inside, `time_sharing` carries the rates. Outside, Σ normal[c] · rate[c] ≤ `limit` holds throughout the region
    and fails for these rates. `scale` is the largest multiple of the rates that is inside.
    """

    inside: bool
    scale: float
    time_sharing: list[Share]
    normal: dict[str, float]
    limit: float | None

    def __bool__(self) -> bool:
        return self.inside

    def _fields(self) -> dict[str, Any]:
        return vars(self) | {"time_sharing": [share._asdict() for share in self.time_sharing]}

    def tables(self) -> list[Table]:
        rows: list[tuple[str, object]] = [("inside", self.inside), ("largest multiple inside", self.scale)]
        if not self.inside:
            terms = " + ".join(f"{weight:.6g}·{name}" for name, weight in self.normal.items() if weight > 1e-12)
            rows.append(("broken inequality", f"{terms} ≤ {self.limit:.6g}"))
        return [Table("Membership", rows), time_sharing_table(self.time_sharing)]


class CapacityRegion(Result):
    """The rate vectors that some scheduler can carry. Admission caps and arrivals play no part.

    The `coordinates` of Λ_I are "primary", or "primary 0", "primary 1" and so on, and each relay's name.
    Those of Λ_E are "route 0", "route 1" and so on, or
    just their numbers; the relays' rewards follow from them. Rates are a list in that order, or a dict in which what
    is left out is 0.
    """

    def __init__(self, scenario: ScenarioLike, *, method: str = "auto") -> None:
        self.scenario = load(scenario)
        model = model_of(self.scenario, method)
        self._solver, self._space = model.solver, model.space()
        self.coordinates = self._space.coordinates

    def index(self, coordinate: str | int) -> int:
        """Where a coordinate is among `coordinates`."""
        for name in (str(coordinate), f"route {coordinate}"):
            if name in self.coordinates:
                return self.coordinates.index(name)
        raise InputError(f"unknown coordinate {coordinate!r}; {suggestion(coordinate, self.coordinates)}")

    def _vector(self, rates: Rates) -> np.ndarray:
        vector = np.zeros(len(self.coordinates))
        if not isinstance(rates, Mapping) and len(rates) != len(vector):
            raise InputError(f"expected {len(vector)} rates, for {', '.join(self.coordinates[:5])}; got {len(rates)}")
        try:
            if isinstance(rates, Mapping):
                vector[[self.index(name) for name in rates]] = list(rates.values())
            else:
                vector[:] = rates
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None
        if not np.all(np.isfinite(vector) & (vector >= 0)):
            raise InputError("expected rates that are finite and not negative")
        return vector

    def _along(self, vector: np.ndarray) -> Answer:
        return self._solver.solve(self._space.along(vector / vector.max()))

    def max_scale(self, direction: Rates) -> float:
        """The largest t for which t · direction is in the region."""
        vector = self._vector(direction)
        return self._along(vector).lower / float(vector.max()) if vector.any() else float("inf")

    def contains(self, rates: Rates) -> Membership:
        """Whether the rates can be carried, with the evidence either way."""
        vector = self._vector(rates)
        if not vector.any():
            return Membership(True, float("inf"), [], {}, None)
        answer, size = self._along(vector), float(vector.max())
        if size <= answer.lower + FEASIBILITY:
            return Membership(
                True,
                answer.lower / size,
                time_sharing(answer.plan, [self.scenario.links[link] for link in self._space.link_of]),
                {},
                None,
            )
        normal = answer.bound.prices @ self._space.needs
        if normal @ vector <= answer.bound.heaviest:
            raise SolverError("these rates are within a millionth of the boundary, too close to place")
        named = dict(zip(self.coordinates, (normal / answer.bound.heaviest).tolist(), strict=True))
        return Membership(False, answer.lower / size, [], named, 1.0)

    def __contains__(self, rates: Rates) -> bool:
        return self.contains(rates).inside

    def slice(self, x: str | int, y: str | int, others: Rates | None = None) -> list[tuple[float, float]]:
        """The corners of the boundary in the plane of two coordinates, from the y axis to the x axis.

        `others` fixes the remaining rates, at 0 by default.
        """
        axes, fixed = [self.index(x), self.index(y)], self._vector({} if others is None else others)
        if axes[0] == axes[1]:
            raise InputError("expected two different coordinates")
        fixed[axes] = 0
        if not (rest := self.contains(fixed.tolist())):
            raise InputError(f"the other rates are outside the region; {rest.scale:.6g} times them is the most")
        starts = [self._along(fixed).plan.mix] if fixed.any() else []

        def furthest(gains: list[float], coordinates: list[int]) -> np.ndarray:
            program = self._space.towards(np.array(gains), coordinates, fixed)
            return self._solver.solve(program, starts).plan.rates

        def between(first: np.ndarray, last: np.ndarray) -> list[np.ndarray]:
            gains = np.array([first[1] - last[1], last[0] - first[0]])
            if gains.min() < 1e-7:
                return []
            corner = furthest((gains / gains.max()).tolist(), axes)
            if gains @ (corner - first) < 1e-6 * gains.max():
                return []
            return [*between(first, corner), corner, *between(corner, last)]

        top, right = np.array([0, furthest([1], axes[1:])[0]]), np.array([furthest([1], axes[:1])[0], 0])
        return [(float(a), float(b)) for a, b in (top, *between(top, right), right)]

    def _fields(self) -> dict[str, Any]:
        return {"model": self.scenario.model, "coordinates": self.coordinates}

    def _records(self) -> list[dict[str, Any]]:
        return [{"coordinate": name, "largest_rate": self.max_scale({name: 1})} for name in self.coordinates]

    def tables(self) -> list[Table]:
        names = ", ".join(self.coordinates[:12]) + (", ..." if self.coordinates[12:] else "")
        rows = [("dimension", len(self.coordinates)), ("coordinates", names)]
        return [Table(f"Capacity region {self._space.symbol}", rows)]

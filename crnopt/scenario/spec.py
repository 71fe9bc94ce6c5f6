"""The scenario format: every key, its type and its default, and errors in the user's terms."""

import math
import numbers
import typing
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, ValidationError, model_validator

from crnopt import _limits
from crnopt._errors import InputError, LimitError, suggestion
from crnopt.scenario.topology import node_name
from crnopt.scenario.utility import Utility, require_concave

FORMAT = 1
SchedulerName = Literal["exact", "greedy", "gwmin", "gwmax", "csma", "csma-chain"]
SCHEDULERS: tuple[str, ...] = typing.get_args(SchedulerName)


def _number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"expected a number, got {str(value)[:60]!r}")
    if not abs(value) < 1e100:  # type: ignore[operator]
        raise ValueError(f"expected a finite number, got {str(value)[:60]}")
    return value


def _whole(value: Any) -> int:
    if _number(value) != int(value):
        raise ValueError(f"expected a whole number, got {value!r}")
    return int(value)


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _buffer(value: Any) -> float:
    if _word(value) in ("unlimited", "inf", math.inf):
        return math.inf
    if isinstance(value, str):
        raise ValueError(f'expected a number or "unlimited", got {value!r}')
    return _number(value)


Word = BeforeValidator(_word)
Name = Annotated[str, BeforeValidator(node_name)]
Number = Annotated[float, BeforeValidator(_number)]
Amount = Annotated[Number, Field(ge=0, le=1e15)]
Positive = Annotated[Number, Field(gt=0)]
Weight = Annotated[Number, Field(ge=1e-9, le=1e9)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=0, le=10**15)]
Lag = Annotated[Whole, Field(ge=0, le=_limits.LONGEST_LAG)]
Role = Literal["id", "source", "target", "x", "y", "z", "latitude", "longitude"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)

    def _require_keys(self, selector: str, needed: Mapping[str, set[str]], optional: set[str]) -> None:
        """Each value of the key `selector` needs its own keys and takes no others but the optional ones."""
        kind = getattr(self, selector)
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        if missing := needed[kind] - given:
            raise ValueError(f"{selector} = {kind!r} needs the key {min(missing)!r}")
        if extra := given - needed[kind] - optional - {selector}:
            raise ValueError(f"{selector} = {kind!r} does not take the key {min(extra)!r}")


class Threshold(Section):
    min: Number | None = None
    max: Number | None = None


class GeneratorSpec(Section):
    kind: Annotated[Literal["line", "ring", "grid", "geometric"], Word]
    size: Annotated[Whole, Field(ge=2)]
    degree: Annotated[Number, Field(ge=1, le=100)] = 5.0
    seed: Count = 0


class NetworkSpec(Section):
    source: Name | None = None
    destination: Name | None = None
    links: list[tuple[Name, Name]] | None = None
    positions: dict[Name, Annotated[list[Number], Field(min_length=2, max_length=3)]] | None = None
    file: str | None = None
    graph: Any = None
    generate: GeneratorSpec | None = None
    range: Positive | None = None
    directed: StrictBool | None = None
    coordinates: Annotated[Literal["planar", "lonlat", "latlon"] | None, Word] = None
    holds: Annotated[Literal["positions", "links", "matrix"] | None, Word] = None
    columns: dict[Role, Any] = {}
    encoding: str | None = None
    filter: dict[str, Any] = {}
    drop_links: list[tuple[Name, Name]] = []

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        origins = [key for key in ("links", "file", "graph", "generate") if getattr(self, key) is not None]
        if len(origins) > 1:
            raise ValueError(f"give only one of {' and '.join(origins)}")
        if not origins and self.positions is None:
            raise ValueError("expected one of the keys links, positions, file or generate")
        for key in ("source", "destination"):
            if getattr(self, key) is None and self.generate is None:
                raise ValueError(f"the key {key!r} is missing")
        for key in ("holds", "columns", "encoding"):
            if getattr(self, key) and self.file is None:
                raise ValueError(f"{key} applies only to a file")
        if any(type(column) not in (str, int) for column in self.columns.values()):
            raise ValueError("columns: expected each column's header, or its number from 1")
        return self


class InterferenceSpec(Section):
    model: Annotated[Literal["k-hop", "protocol"], Word] = "k-hop"
    k: Annotated[Whole, Field(ge=1)] = 1
    range: Annotated[Number, Field(ge=0)] | None = None
    conflicts: list[tuple[str, str]] = []

    @model_validator(mode="after")
    def _keys_fit_model(self) -> Self:
        needed = {"k-hop": set(), "protocol": {"range"}}
        self._require_keys("model", needed, {"conflicts", "k"} if self.model == "k-hop" else {"conflicts"})
        return self


class UtilitySpec(Section):
    kind: Annotated[Literal["linear", "log", "alpha-fair", "table"], Word]
    weight: Weight = 1.0
    alpha: Annotated[Number, Field(ge=0, le=20)] | None = None
    points: list[tuple[Amount, Number]] | None = None

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        needed = {"linear": set(), "log": set(), "alpha-fair": {"alpha"}, "table": {"points"}}
        self._require_keys("kind", needed, {"weight"})
        if self.points is not None:
            require_concave(self.points)
        return self

    def built(self) -> Utility:
        return Utility(self.weight, self.alpha or float(self.kind == "log"), tuple(self.points or ()))


class RouteSpec(Section):
    path: Annotated[list[Name], Field(min_length=2)]
    reward: Annotated[Number, Field(ge=0, le=1e6)] = 1.0


class FoundRoutesSpec(Section):
    method: Annotated[Literal["shortest", "disjoint"], Word] = "shortest"
    count: Annotated[Whole, Field(ge=1, le=_limits.ROUTES)] = 2
    reward: Annotated[Number, Field(ge=0, le=1e6)] = 1.0


class PrimarySpec(Section):
    max_admission: Annotated[Whole, Field(ge=1, le=_limits.LARGEST_ADMISSION)] = 1
    utility: UtilitySpec | None = None
    min_utility: Amount | None = None
    routes: Annotated[list[RouteSpec], Field(min_length=1)] | None = None
    find_routes: FoundRoutesSpec | None = None


class SecondarySpec(Section):
    max_admission: Annotated[Number, Field(ge=1e-6, le=_limits.LARGEST_ADMISSION)] = 1.0
    utility: UtilitySpec | None = None
    weights: dict[Name, Weight] = {}
    receivers: dict[Name, Name] = {}


class ArrivalSpec(Section):
    kind: Annotated[Literal["bernoulli", "poisson", "constant", "batch", "on-off", "series"], Word]
    rate: Annotated[Amount, Field(le=_limits.LARGEST_ADMISSION)] | None = None
    sizes: Annotated[list[Amount], Field(min_length=1)] | None = None
    probabilities: list[Amount] | None = None
    size: Amount | None = None
    on: Annotated[Amount, Field(ge=1)] | None = None
    off: Annotated[Amount, Field(ge=1)] | None = None
    values: Annotated[list[Amount], Field(min_length=1)] | None = None
    file: str | None = None
    buffer: Annotated[float, BeforeValidator(_buffer), Field(ge=0)] = 0.0

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        needed = {kind: {"rate"} for kind in ("bernoulli", "poisson", "constant")}
        needed |= {"batch": {"sizes", "probabilities"}, "on-off": {"on", "off"}}
        needed["series"] = {"values"} if self.file is None else {"file"}
        self._require_keys("kind", needed, {"buffer", "size"} if self.kind == "on-off" else {"buffer"})
        if self.kind == "bernoulli" and (self.rate or 0) > 1:
            raise ValueError(f"a Bernoulli rate is a probability: expected at most 1, got {self.rate}")
        if self.sizes is not None and self.probabilities is not None:
            if len(self.sizes) != len(self.probabilities):
                raise ValueError("expected one probability for each size")
            if abs(sum(self.probabilities) - 1) > 1e-9:
                raise ValueError(f"expected probabilities that sum to 1, got {sum(self.probabilities):.10g}")
        return self


class ArrivalsSpec(Section):
    primary: ArrivalSpec | None = None
    secondary: ArrivalSpec | None = None
    relays: dict[Name, ArrivalSpec] = {}


class ControlSpec(Section):
    V: Annotated[Positive, Field(le=_limits.LARGEST_V)] | None = None
    epsilon: Annotated[Number, Field(ge=1e-9)] | None = None
    buffer: Annotated[Positive, Field(le=1e15)] | None = None
    scheduler: Annotated[SchedulerName, Word] = "exact"
    csma_alpha: Positive | None = None
    estimate_delay: Lag = 10
    queue_delay: Lag = 0
    reward_delay: Lag = 0
    reward_counter: StrictBool = False
    slots: Annotated[Count, Field(ge=1)] | None = None
    seed: Count = 0


class StartSpec(Section):
    U: Any = None
    Q: dict[Name, Amount] = {}
    Y: dict[Name, Amount] = {}
    Up: Amount = 0.0
    Z: Amount = 0.0
    Yp: Amount = 0.0


class ScenarioSpec(Section):
    format: Whole = FORMAT
    model: Annotated[Literal["inelastic", "elastic"], Word]
    network: NetworkSpec
    interference: InterferenceSpec = Field(default_factory=InterferenceSpec)
    primary: PrimarySpec = Field(default_factory=PrimarySpec)
    secondary: SecondarySpec = Field(default_factory=SecondarySpec)
    arrivals: ArrivalsSpec | None = None
    control: ControlSpec = Field(default_factory=ControlSpec)
    start: StartSpec | None = None


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)


def _section_at(root: type[Section], location: tuple[Any, ...]) -> type[Section]:
    for step in location:
        if step in root.model_fields:
            root = _section_in(root.model_fields[step].annotation) or root
    return root


def _unknown_key(root: type[Section], location: tuple[Any, ...]) -> str:
    key, valid = location[-1], _section_at(root, location[:-1]).model_fields
    advice = suggestion(key, valid)
    homes = [name for name in root.model_fields if key in _section_at(root, (name,)).model_fields]
    if homes and not advice.startswith("did you"):
        advice = "it belongs " + ("above the first table" if key in root.model_fields else f"under [{homes[0]}]")
    return f"unknown key; {advice}"


def _explained(root: type[Section], problem: Any) -> str:
    kind, location, got = problem["type"], problem["loc"], repr(problem["input"])[:60]
    if kind == "extra_forbidden":
        message = _unknown_key(root, location)
    elif kind == "missing":
        message = "this is missing"
    elif kind == "value_error":
        message = str(problem["ctx"]["error"])
    elif kind == "literal_error":
        message = f"unknown value {got}; " + suggestion(problem["input"], problem["ctx"]["expected"].split("'")[1::2])
    elif kind in ("model_type", "dict_type"):
        message = f"expected a table of keys, got {got}"
    else:
        expectation = problem["msg"].replace("Input should be", "expected").replace("tuple", "pair")
        message = f"{expectation.replace('expected greater', 'expected a number greater')}, got {got}"
        message = message.replace("expected less", "expected a number less")
    path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location if step != "[key]")
    return f"{path[1:]}: {message}" if path else message


def validated(root: type[Section], data: Any) -> Any:
    try:
        return root.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
        raise InputError(_explained(root, problems[0]) + more) from None


def parse_spec(data: Mapping[str, Any]) -> ScenarioSpec:
    if data.get("format", FORMAT) != FORMAT:
        raise InputError(f"format: this crnopt reads scenario format {FORMAT}, not {data['format']!r}")
    network = data.get("network")
    for key, limit in (("links", _limits.LINKS), ("positions", _limits.NODES)):
        if isinstance(network, Mapping) and isinstance(network.get(key), list | dict) and len(network[key]) > limit:
            raise LimitError(f"network.{key}: {len(network[key]):,} entries pass the limit of {limit:,}")
    return validated(ScenarioSpec, data)

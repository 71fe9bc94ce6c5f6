"""A checked scenario: who relays, over which links, for what utility, under which control."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from scipy import sparse

from crnopt._display import Result, Table
from crnopt._errors import InputError, suggestion
from crnopt._files import PathLike, blaming, write_text
from crnopt.scenario.interference import Link, conflict_matrix
from crnopt.scenario.network import build_network, load_topology, require_known_units
from crnopt.scenario.routes import build_routes
from crnopt.scenario.spec import FORMAT, ArrivalSpec, ScenarioSpec, parse_spec
from crnopt.scenario.traffic import Traffic, build_traffic
from crnopt.scenario.utility import Utility, tabulated

T = TypeVar("T")

_ONLY_FOR = {
    "inelastic": ("primary.utility", "primary.min_utility", "secondary.utility", "secondary.weights", "control.buffer"),
    "elastic": ("control.queue_delay", "control.reward_delay", "control.reward_counter"),
}


class Scenario(Result):
    """A network, its users and their control, in the structure of a scenario file.

    `data` is that structure as a dict. From Python, `network.graph` may be a networkx graph and a utility may be a
    function. Files are found relative to `folder`. `name` stands in front of error messages.

    The attributes follow the paper: `relays` is S, `max_admission` μ_M, `max_secondary_admission` A_M,
    `min_rate` f⁻¹(a_P), and `utilities` the g_l in the order of `relays`.
    """

    def __init__(self, data: Mapping[str, Any], *, folder: PathLike = ".", name: str = "") -> None:
        self.name = name
        self._folder = Path(folder).absolute()
        with blaming(name):
            if not isinstance(data, Mapping):
                raise InputError(f"expected a scenario's table of keys, got {type(data).__name__}")
            self._data = _with_tabulated_utilities(data)
            self._spec: ScenarioSpec = parse_spec(self._data)
            self._read_network()
            self._read_users()
            self._read_arrivals()
            self._conflicts: sparse.csr_array = conflict_matrix(self._spec.interference, self._network, self._links)

    def _read_network(self) -> None:
        spec = self._spec
        self.model: str = spec.model
        self._elastic = spec.model == "elastic"
        other = "inelastic" if self._elastic else "elastic"
        for key in _ONLY_FOR[other]:
            section, field = key.split(".")
            if getattr(getattr(spec, section), field):
                raise InputError(f"{key}: this applies only to the {other} model")
        topology = load_topology(spec.network, self._folder)
        if spec.interference.range is not None:
            require_known_units(topology, spec.interference.range)
        network = self._network = build_network(spec.network, topology)
        self.notes: list[str] = topology.notes
        self.source, self.destination = network.source, network.destination
        self.routes = build_routes(spec.primary, network, self.notes)
        if self._elastic and not self.routes:
            raise InputError("primary: the elastic model needs the key 'routes' or 'find_routes'")
        if self.routes:
            arcs = list(dict.fromkeys(hop for route in self.routes for hop in route.hops))
            self.relays = tuple(dict.fromkeys(relay for route in self.routes for relay in route.relays))
        else:
            arcs = [(a, b) for a, b in network.arcs if b != self.source and a != self.destination]
            self.relays = tuple(node for node in network.nodes if node not in (self.source, self.destination))
        if not self.relays:
            raise InputError("network: there is no relay between the source and the destination")
        if (self.source, self.destination) in arcs:
            self.notes.append(
                "the source is linked straight to the destination: the paper excludes that, but its proofs do not "
                "need to, so the link is used; network.drop_links leaves it out"
            )
        self._receivers = {}
        for relay, receiver in self._by_relay(spec.secondary.receivers, "secondary.receivers").items():
            with blaming(f"secondary.receivers.{relay}"):
                self._receivers[relay] = network.named(receiver)
                if self._receivers[relay] == relay:
                    raise InputError("a relay cannot send to itself")
        self._links = [Link(f"{a}->{b}", a, b) for a, b in arcs]
        self._links += [Link(f"{a}->{a}'", a, self._receivers.get(a, a + "'")) for a in self.relays]
        self.links = tuple(link.name for link in self._links)

    def _by_relay(self, table: Mapping[str, T], key: str) -> dict[str, T]:
        named = {self._network.aliases.get(name, name): value for name, value in table.items()}
        for name in named.keys() - set(self.relays):
            raise InputError(f"{key}: {name!r} is not a relay; {suggestion(name, self.relays)}")
        return named

    def _read_users(self) -> None:
        primary, secondary = self._spec.primary, self._spec.secondary
        self.max_admission: int = primary.max_admission
        self.max_secondary_admission: float = secondary.max_admission
        self._primary_utility = primary.utility.built() if primary.utility else Utility()
        if not self._elastic and primary.min_utility is None:
            raise InputError("primary.min_utility: this is missing; the inelastic model needs it")
        self.min_rate: float = self._primary_utility.inverse(primary.min_utility or 0.0)
        self._utility = secondary.utility.built() if secondary.utility else Utility(alpha=1.0)
        weights = self._by_relay(secondary.weights, "secondary.weights")
        self._weights = [weights.get(relay, self._utility.weight) for relay in self.relays]
        self.utilities = tuple(map(self._utility.weighted, self._weights))
        if (buffer := self._spec.control.buffer) is not None and buffer < self.max_admission:
            raise InputError(f"control.buffer: expected at least max_admission, {self.max_admission}, got {buffer:g}")

    def _read_arrivals(self) -> None:
        """`_traffic` is the primary user's and then each relay's, or empty for backlogged sources."""
        self._traffic: list[Traffic] = []
        if (arrivals := self._spec.arrivals) is None:
            return

        def built(key: str, spec: ArrivalSpec | None, cap: float) -> Traffic:
            with blaming(f"arrivals.{key}"):
                always_full = ArrivalSpec(kind="constant", rate=cap)
                return build_traffic(spec or always_full, self._folder, self.notes, whole=key == "primary")

        cap = self.max_secondary_admission
        shared = built("secondary", arrivals.secondary, cap)
        own = self._by_relay(arrivals.relays, "arrivals.relays")
        self._traffic = [built("primary", arrivals.primary, self.max_admission)]
        self._traffic += [built(f"relays.{a}", own[a], cap) if a in own else shared for a in self.relays]

    @property
    def _admission_caps(self) -> list[float]:
        """μ_M, then A_M for each relay."""
        return [self.max_admission, *[self.max_secondary_admission] * len(self.relays)]

    @property
    def _primary_links(self) -> list[Link]:
        return self._links[: -len(self.relays)]

    @cached_property
    def _reward_sums(self) -> list[float]:
        """For each relay, the sum of ρ_k over the routes through it."""
        return [math.fsum(route.reward for route in self.routes if a in route.relays) for a in self.relays]

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values under dotted keys, as in {"control.V": 100}. None removes a key.

        A number in a key picks an entry of a list, and * picks all: "primary.routes.*.reward".
        """
        return Scenario(changed(self._data, changes), folder=self._folder, name=self.name)

    def _fields(self) -> dict[str, Any]:
        """The scenario with every file, generator and search replaced by its outcome."""
        data = {"format": FORMAT} | self._spec.model_dump(exclude_unset=True, exclude_none=True, exclude={"network"})
        network = self._network
        data["network"] = {"source": self.source, "destination": self.destination, "links": network.pairs}
        if network.directed:
            data["network"]["directed"] = True
        if network.positions:
            data["network"]["positions"] = dict(network.positions)
        if network.geographic:
            data["network"]["coordinates"] = "lonlat"
        if self.routes:
            data["primary"].pop("find_routes", None)
            data["primary"]["routes"] = [{"path": route.path, "reward": route.reward} for route in self.routes]
        for section, key in (("secondary", "weights"), ("arrivals", "relays"), ("start", "Q"), ("start", "Y")):
            if key in data.get(section, {}):
                data[section][key] = self._by_relay(data[section][key], f"{section}.{key}")
        if self._receivers:
            data["secondary"]["receivers"] = self._receivers
        if conflicts := self._spec.interference.conflicts:
            data["interference"]["conflicts"] = [list(map(network.link_named, pair)) for pair in conflicts]
        if self._traffic:
            arrivals, traffic = data["arrivals"], dict(zip(self.relays, self._traffic[1:], strict=True))
            own = arrivals.pop("relays", {})
            shared = next((each for relay, each in traffic.items() if relay not in own), None)
            arrivals.pop("secondary", None)
            arrivals["primary"] = _saved(self._traffic[0])
            arrivals |= {"secondary": _saved(shared)} if shared else {}
            arrivals |= {"relays": {relay: _saved(traffic[relay]) for relay in own}} if own else {}
        return {key: data[key] for key in ScenarioSpec.model_fields if key in data}

    def to_toml(self) -> str:
        """The text of a scenario file that needs no other file."""
        from crnopt.scenario.writing import toml_text

        return toml_text(self.to_dict())

    def save(self, path: PathLike) -> None:
        write_text(path, self.to_toml())

    def _records(self) -> list[dict[str, Any]]:
        return [{"link": link.name, "sender": link.sender, "receiver": link.receiver} for link in self._links]

    def _tables(self) -> list[Table]:
        rows = [
            ("model", self.model + (", random arrivals" if self._traffic else ", backlogged")),
            ("primary user", f"{self.source} to {self.destination}"),
            ("relays", len(self.relays)),
            ("links", len(self.links)),
            ("conflicts", self._conflicts.nnz // 2),
        ]
        if self._elastic:
            rows.append(("routes", ", ".join(f"{'-'.join(r.path)} (reward {r.reward:g})" for r in self.routes)[:300]))
        else:
            rows += [("routes", len(self.routes))] if self.routes else []
            utility = self._spec.secondary.utility
            rows += [("primary minimum", self.min_rate), ("secondary utility", utility.kind if utility else "log")]
        for user, sources in (("primary", self._traffic[:1]), ("secondary", self._traffic[1:])):
            kinds = dict.fromkeys(
                f"{each.spec.kind} with mean {each.mean:.6g} and buffer {each.buffer:g}".replace(" inf", " unlimited")
                for each in sources
            )
            rows += [(f"{user} arrivals", "; ".join(kinds)[:300])] if kinds else []
        return [Table(f"Scenario {self.name}".strip(), rows)]


def _saved(traffic: Traffic) -> dict[str, Any]:
    saved = traffic.spec.model_dump(exclude_unset=True, exclude_none=True)
    return saved | ({"buffer": "unlimited"} if traffic.buffer == math.inf else {})


def _copied(value: Any) -> Any:
    """A copy of nested tables and lists; what else they hold, such as a graph, is shared."""
    if isinstance(value, Mapping):
        return {key: _copied(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_copied, value)) if type(value) in (list, tuple) else value
    return value.tolist() if hasattr(value, "tolist") else value


def _with_tabulated_utilities(given: Mapping[str, Any]) -> dict[str, Any]:
    data = _copied(given)
    for key in ("primary", "secondary"):
        section = data.get(key)
        if isinstance(section, dict) and callable(section.get("utility")):
            cap = section.get("max_admission", 1)
            with blaming(f"{key}.utility"):
                points = tabulated(section["utility"], cap if isinstance(cap, int | float) and cap > 0 else 1)
            section["utility"] = {"kind": "table", "points": points}
    return data


def changed(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    data = _copied(given)
    for key, value in changes.items():
        with blaming(key):
            _assign(data, key.split("."), value)
    return data


def _assign(table: Any, steps: list[str], value: Any) -> None:
    step, rest = steps[0], steps[1:]
    if isinstance(table, dict):
        if rest[:1] == ["*"] and step not in table:
            raise InputError(f"the scenario has no list {step!r}")
        if rest:
            _assign(table.setdefault(step, {}), rest, value)
        elif value is None:
            table.pop(step, None)
        else:
            table[step] = copy.copy(value)
    elif isinstance(table, list) and (step == "*" or (step.isdecimal() and int(step) < len(table))):
        for index in range(len(table)) if step == "*" else [int(step)]:
            if rest:
                _assign(table[index], rest, value)
            else:
                table[index] = copy.copy(value)
    else:
        raise InputError(f"the scenario has no entry {step!r} there")

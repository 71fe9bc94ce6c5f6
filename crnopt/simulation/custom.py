"""Users' own schedulers and controllers: what they are shown, and how the compiled loop calls them."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable

from crnopt._errors import DecisionError, InputError, suggestion
from crnopt._jit import Callback, compiled, in_python, inlined
from crnopt.schedules.exact import Chooser, choose_heaviest
from crnopt.simulation.frame import AUXILIARY, EP, SLOT, UP, WP, YP, Parts, R, Z, view
from crnopt.simulation.rules import Rules, make_rules
from crnopt.simulation.system import System, Wiring


class Slot(NamedTuple):
    """What a user's scheduler or controller sees: numbers and numpy arrays, the same in Python and under numba.

    Queues at the start of slot `t`: `U` (primary; the last entry is the destination's), `Q`, `Y` and `W` (by relay),
    `Up`, `Z`, `Yp` and `Wp`. Arrivals: `Ep` and `E`. Control: `V`, and `buffer`, which is q_M.

    Transmissions are numbered, the primary ones first and then one for each relay. `weights` are the paper's. Primary
    transmission i moves a packet from U[sender[i]] to U[receiver[i]]. `hops` is each primary queue's distance to the
    destination. `names` holds the transmissions' names, in plain Python only.

    `admitted` (one entry, or one for each route), `A`, `u`, `R` and `up` (one entry each) come filled with the
    paper's decisions, for a controller to overwrite. `internal` belongs to crnopt.
    """

    t: int
    U: np.ndarray
    Q: np.ndarray
    Y: np.ndarray
    W: np.ndarray
    Up: float
    Z: float
    Yp: float
    Wp: float
    Ep: float
    E: np.ndarray
    V: float
    buffer: float
    weights: np.ndarray
    sender: np.ndarray
    receiver: np.ndarray
    hops: np.ndarray
    names: Any
    admitted: np.ndarray
    A: np.ndarray
    u: np.ndarray
    R: np.ndarray
    up: np.ndarray
    internal: tuple[Chooser, np.ndarray]


Scheduler = Callable[[Slot], Any]
Controller = Callable[[Slot], Any]


@compiled
def _heaviest(chooser: Chooser, weights: np.ndarray) -> np.ndarray:
    if weights.size != chooser.leaf_of.size:
        raise ValueError("max_weight needs one weight for each transmission")
    return chooser.chosen[: max(choose_heaviest(chooser, weights), 0)].copy()


@register_jitable
def max_weight(slot: Slot, weights: np.ndarray) -> np.ndarray:
    """The transmissions of an exactly heaviest feasible schedule under your own weights. Works under numba too."""
    return _heaviest(slot.internal[0], np.asarray(weights).astype(np.float64))


class Hooks(NamedTuple):
    """The addresses of the user's functions, 0 for one that is not given."""

    controller: int
    scheduler: int
    hops: np.ndarray
    rules: Rules


@inlined
def slot_view(w: Wiring, frame: np.ndarray, p: Parts, weights: np.ndarray, hops: np.ndarray, chooser: Chooser) -> Slot:
    # fmt: off
    return Slot(
        int(frame[SLOT]), p.U, p.Q, p.Y, p.W, frame[UP], frame[Z], frame[YP], frame[WP], frame[EP], p.E, w.V, w.q,
        weights, w.sender, w.receiver, hops, w.elastic,
        p.admitted, p.A, p.u, frame[R : R + 1], frame[AUXILIARY : AUXILIARY + 1], (chooser, p.schedule),
    )
    # fmt: on


@register_jitable
def _enter_schedule(schedule: np.ndarray, transmissions: Any) -> None:
    count = 0
    for transmission in transmissions:
        if count + 1 < schedule.size:  # so many cannot all be feasible, and those kept will show it
            count += 1
            schedule[count] = transmission
    schedule[0] = count


@cache
def _compiled_entry(function: Any, slot_type: Any, schedules: bool) -> Any:
    def as_scheduler(slot: Slot) -> None:
        _enter_schedule(slot.internal[1], function(slot))

    step = numba.njit(as_scheduler) if schedules else function

    def entry(pointer: Any) -> int:
        try:
            step(pointer[0])
        except Exception:
            return -1
        return 0

    try:
        return numba.cfunc(numba.int64(numba.types.CPointer(slot_type)))(entry)
    except numba.core.errors.NumbaError as error:
        raise InputError(f"numba could not compile {function.__name__} for a Slot: {error}") from None


def _read_only(array: np.ndarray) -> np.ndarray:
    array = array.view()
    array.flags.writeable = False
    return array


class UserCode:
    """Connects a user's functions to one run's arrays."""

    def __init__(
        self,
        system: System,
        frame: np.ndarray,
        weights: np.ndarray,
        chooser: Chooser,
        controller: Controller | None,
        scheduler: Scheduler | None,
    ) -> None:
        self._system, self._controller, self._scheduler = system, controller, scheduler
        self._numbers = {name: number for number, name in enumerate(system.names)}
        parts, hops = view(frame, system.shape), system.hops_to_destination
        slot_type = numba.typeof(in_python(slot_view)(system.wiring, frame, parts, weights, hops, chooser))
        parts = parts._replace(**{key: _read_only(getattr(parts, key)) for key in "UQYWE"})
        wiring = system.wiring._replace(
            sender=_read_only(system.wiring.sender), receiver=_read_only(system.wiring.receiver)
        )
        arguments = (wiring, frame, parts, _read_only(weights), _read_only(hops), chooser)
        self._slot = lambda: in_python(slot_view)(*arguments)._replace(names=system.names)
        self._callbacks: list[Callback] = []
        addresses = []
        for function, step in ((controller, self._control), (scheduler, self._schedule)):
            if function is None:
                addresses.append(0)
            elif is_jitted(function):
                addresses.append(_compiled_entry(function, slot_type, step == self._schedule).address)
            elif callable(function):
                self._callbacks.append(Callback(step))
                addresses.append(self._callbacks[-1].address)
            else:
                raise InputError(f"expected a function of one Slot, got {function!r}")
        self.hooks = Hooks(addresses[0], addresses[1], hops, make_rules(system))

    def _control(self) -> int:
        slot = self._slot()
        decisions = self._controller and self._controller(slot)
        if decisions is not None and not isinstance(decisions, Mapping):
            raise DecisionError(
                f"slot {slot.t}: expected the controller to return nothing or a dict, got {decisions!r}"
            )
        for key, value in (decisions or {}).items():
            if key not in (keys := ("admitted", "A", "u", "R", "up")):
                raise DecisionError(f"slot {slot.t}: unknown decision {key!r}; {suggestion(key, keys)}")
            try:
                getattr(slot, key)[:] = (
                    [value[a] for a in self._system.scenario.relays] if isinstance(value, Mapping) else value
                )
            except (KeyError, TypeError, ValueError) as error:
                raise DecisionError(f"slot {slot.t}: the decision {key!r} does not fit: {error}") from None
        return 0

    def _schedule(self) -> int:
        slot = self._slot()
        chosen: Any = self._scheduler and self._scheduler(slot)
        if isinstance(chosen, str) or not hasattr(chosen, "__iter__"):
            raise DecisionError(f"slot {slot.t}: expected the scheduler to return transmissions, got {chosen!r}")
        numbers = [self._numbers.get(each, each) if isinstance(each, str) else each for each in chosen]
        for each in numbers:
            if isinstance(each, bool) or not isinstance(each, int | np.integer):
                raise DecisionError(f"slot {slot.t}: unknown transmission {each!r}; {suggestion(each, self._numbers)}")
        _enter_schedule(slot.internal[1], numbers)
        return 0

    def reraise(self) -> None:
        """Raise what the user's code raised. Compiled code cannot pass an exception on, so it is called again here."""
        for callback in self._callbacks:
            callback.reraise()
        for function in (self._controller, self._scheduler):
            if function and is_jitted(function):
                in_python(function)(self._slot())
        raise DecisionError(f"slot {self._slot().t}: the compiled scheduler or controller raised an exception")

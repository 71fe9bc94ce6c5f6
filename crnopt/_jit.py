"""How crnopt compiles with numba: the shared options, and a cache that is neither stale nor required."""

import ctypes
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.runtime import rtsys
from numba.extending import intrinsic as _intrinsic

F = TypeVar("F", bound=Callable[..., Any])
intrinsic: Callable[[Any], Any] = _intrinsic  # callers leave out the first argument, which numba's types do not say
_QUICK_LOADING = {(0, 68)}  # the numba versions on which the short cut in _adapt has been tested


@cache
def cache_folder() -> str:
    # numba notices edits only in a function's own file, so the folder is named after all compiled source.
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"_jit import" in source or b"NamedTuple" in source:
            digest.update(source)
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "crnopt"
    return str(Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache).absolute() / digest.hexdigest()[:16])


def _adapt(store: Any) -> None:
    save, load = store.save_overload, store.load_overload

    def save_if_there_is_room(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    def load_if_sound(signature: Any, context: Any) -> Any:
        with suppress(Exception):  # a damaged entry is compiled again
            if numba.version_info.short not in _QUICK_LOADING:
                return load(signature, context)
            # numba would first import its whole compiler, which takes most of a second; the code needs only this.
            rtsys.initialize(context)
            return store._load_overload(signature, context)
        return None

    store.save_overload, store.load_overload = save_if_there_is_room, load_if_sound


def _compile(function: F, **options: Any) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if options.get("no_cpython_wrapper"):
        return cast(F, dispatcher)
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, cache_folder()
    try:
        dispatcher.enable_caching()
    except (RuntimeError, OSError):  # nowhere writable: compile in every process
        return cast(F, dispatcher)
    finally:
        config.CACHE_DIR = previous
    _adapt(dispatcher._cache)
    return cast(F, dispatcher)


def compiled(function: F) -> F:
    """Compile a function that allocates arrays."""
    return _compile(function)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing. Reference counting is off: it would cost more than a small slot."""
    return _compile(function, _nrt=False)


def inlined(function: F) -> F:
    """Compile a step of a kernel, to be merged into its caller. It cannot be called from Python."""
    dispatcher: Any = _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    template = dispatcher.get_call_template
    # Left alone, numba compiles a function again for each constant that it is called with.
    dispatcher.get_call_template = lambda arguments, named: template(tuple(map(types.unliteral, arguments)), named)
    return cast(F, dispatcher)


def in_python(function: F) -> F:
    """The plain Python form of a compiled function."""
    return getattr(function, "py_func", function)


@intrinsic
def popcount(context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, signature, values: builder.ctpop(values[0])


@intrinsic
def lowest_bit(context: Any, word: Any) -> Any:
    def generate(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.Constant(ir.IntType(1), 0))

    return types.int64(types.uint64), generate


@intrinsic
def call_address(context: Any, address: Any, argument: Any) -> Any:
    """Call the C function `int64 f(pointer to argument)`: how a cached kernel reaches code it was not compiled with."""

    def generate(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = cgutils.alloca_once_value(builder, values[1])
        function = builder.inttoptr(values[0], ir.FunctionType(ir.IntType(64), [pointer.type]).as_pointer())
        return builder.call(function, [pointer])

    return types.int64(types.int64, argument), generate


class Callback:
    """A Python function that a kernel can call through `address`. An exception becomes −1, and is raised later."""

    def __init__(self, function: Callable[[], int]) -> None:
        failures: list[BaseException] = []

        def guarded(_: int) -> int:
            try:
                return function()
            except BaseException as error:  # nothing may unwind through compiled code
                failures.append(error)
                return -1

        self._failures = failures
        self._pointer = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(guarded)
        self.address: int = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0

    def reraise(self) -> None:
        if self._failures:
            raise self._failures.pop()

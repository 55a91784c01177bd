"""Compilation of the hot loops, and the cache that spares later runs from it."""

import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])
_logger = logging.getLogger(__name__)

# Reordered sums let loops use vector instructions. Infinities keep their meaning.
# Inlining lets the compiler drop the reference counting of arrays passed to a helper.
_FAST_MATH = ("reassoc", "contract", "nsz")
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "forceinline": True}


def _ingredients(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[object]:
    """What compiling bakes in of `value`: constants, the order of a tuple's fields, and other kernels with theirs."""
    value = getattr(value, "py_func", value) if callable(value) else value
    if isinstance(value, FunctionType) and id(value) not in seen:
        seen.add(id(value))
        codes = [value.__code__]
        for code in codes:
            codes += [each for each in code.co_consts if isinstance(each, CodeType)]
            yield code.co_code, code.co_names, [each for each in code.co_consts if isinstance(each, int | float)]
        names = tuple(name for code in codes for name in code.co_names)
        for each in (*map(value.__globals__.get, names), *value.__annotations__.values()):
            yield from _ingredients(each, names, seen)
    elif isinstance(value, ModuleType) and value is not np:
        for name in names:
            yield from _ingredients(vars(value).get(name), (), seen)
    elif isinstance(value, type) and issubclass(value, tuple):
        yield getattr(value, "_fields", ())
        for each in vars(value).get("__annotations__", {}).values():
            yield from _ingredients(each, (), seen)
    elif isinstance(value, int | float | str | tuple | np.generic | np.ndarray):
        yield value.tolist() if isinstance(value, np.ndarray) else value


@cache
def _announce() -> None:
    _logger.info("Compiling for this machine. That takes about half a minute, once after each install.")


class _Cache(FunctionCache):
    """Numba's own looks only at a kernel's file, and would serve old code when something that it imports changes."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        made_of = repr([_OPTIONS, _FAST_MATH, *_ingredients(self._py_func, (), set())])
        return *super()._index_key(sig, codegen), hashlib.sha256(made_of.encode()).hexdigest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that it can compile, where running needs only its memory manager.
        rtsys.initialize(target_context)
        found = None
        with self._guard_against_spurious_io_errors():
            try:
                found = self._load_overload(sig, target_context)
            except (AttributeError, ImportError, EOFError, pickle.UnpicklingError):
                # The index is cut short or names a class that an upgrade has moved. Saving would read it again.
                self.flush()
        if found is None:
            _announce()
        return found


def compiled(function: _Function) -> _Function:
    """Compile on first use, and cache the result beside the source or else in the user's cache folder."""
    kernel = numba.njit(fastmath=set(_FAST_MATH), **_OPTIONS)(function)
    try:
        kernel._cache = _Cache(function)
    except RuntimeError:
        _logger.warning(
            "No folder can cache %s, so every run compiles it. Set NUMBA_CACHE_DIR to a writable folder.",
            function.__name__,
        )
    return cast(_Function, kernel)

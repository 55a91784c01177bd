"""Compilation of the hot loops."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordered sums let loops use vector instructions. Infinities keep their meaning.
# Inlining lets the compiler drop the reference counting of arrays passed to a helper.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "forceinline": True,
}


def compiled(function: _Function) -> _Function:
    """Compile on first use, and cache the result beside the source or else in the user's cache folder."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        logging.getLogger(__name__).warning(
            "No folder can cache %s, so every run compiles it. Set NUMBA_CACHE_DIR to a writable folder.",
            function.__name__,
        )
        return cast(_Function, numba.njit(**_OPTIONS)(function))


@compiled
def start_runtime() -> None:
    """Does nothing. The first compiled call of a process imports the rest of numba, and this can be that call."""

"""Compilation of the hot loops, and the cache that spares later runs from it.

Numba's cache looks only at a kernel's own file, and would serve old code once something that the file imports has
changed. But it names its files after the kernel, so each kernel's name is given a digest of all that it can use.
"""

import hashlib
import inspect
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_logger = logging.getLogger(__name__)

# Reordered sums let loops use vector instructions. Infinities keep their meaning.
# Inlining lets the compiler drop the reference counting of arrays passed to a helper.
_FAST_MATH = ("reassoc", "contract", "nsz")
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "forceinline": True}
_MARK = "_made_of_"


def _ingredients(value: Any, words: list[str]) -> Iterator[object]:
    """What compiling bakes in of `value`: constants, the order of a tuple's fields, and other kernels' digests."""
    if numba.extending.is_jitted(value):
        yield value.py_func.__qualname__
    elif isinstance(value, ModuleType):
        for word in words:
            yield from _ingredients(vars(value).get(word), [])
    elif isinstance(value, type) and issubclass(value, tuple):
        yield value.__module__, value.__name__, getattr(value, "_fields", ())
        for field in vars(value).get("__annotations__", {}).values():
            yield from _ingredients(field, [])
    elif isinstance(value, int | float | str | tuple | np.generic | np.ndarray):
        yield value.tolist() if isinstance(value, np.ndarray) else value


def _digest(function: Callable[..., Any]) -> str:
    """Of the function's file, and of whatever that file has imported and names."""
    source = Path(inspect.getfile(function)).read_text(encoding="utf-8")
    # A name like __file__ would tie the digest to where the package lies.
    words = sorted(set(re.findall(r"\b(?!__)\w+", source)))
    named = (each for word in words for each in _ingredients(function.__globals__.get(word), words))
    return hashlib.sha256(repr([_OPTIONS, _FAST_MATH, source, *named]).encode()).hexdigest()[:16]


def _clear_outdated(folder: Path, function: Callable[..., Any]) -> None:
    """Remove the kernel's files of other digests, and any that a power cut has left empty."""
    for file in folder.glob(f"{Path(inspect.getfile(function)).stem}.{function.__name__}{_MARK}*.nb[ic]"):
        with suppress(OSError):
            if function.__qualname__ not in file.name or not file.stat().st_size:
                file.unlink()


@cache
def _announce() -> None:
    _logger.info("Compiling for this machine. That takes about half a minute, once after each install.")


class _Announcer(event.Listener):
    def on_start(self, compilation: event.Event) -> None:
        if _MARK in compilation.data["dispatcher"].py_func.__qualname__:
            _announce()

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def compiled(function: _Function) -> _Function:
    """Compile on first use, and cache the result beside the source or else in the user's cache folder."""
    function.__qualname__ += _MARK + _digest(function)
    options: dict[str, Any] = _OPTIONS | {"fastmath": set(_FAST_MATH)}
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        _logger.warning(
            "No folder can cache %s, so every run compiles it. Set NUMBA_CACHE_DIR to a writable folder.",
            function.__name__,
        )
        return cast(_Function, numba.njit(**options)(function))
    if numba.extending.is_jitted(kernel):
        _clear_outdated(Path(str(kernel.stats.cache_path)), function)
    return cast(_Function, kernel)

"""Sparing a command what Python and the libraries do at start and exit that serves it nothing."""

import atexit
import gc
import sys

# Imports make a million objects that all stay, and by default every 700 of them start a search for garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_WITHOUT_DASK = ("plan", "demo", "flex")


def spare_process(arguments: list[str]) -> None:
    """For the command's own process only: a program that imports tclplan keeps its own ways."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # The system takes the memory back far sooner than the collector, which leaves frozen objects alone.
    atexit.register(gc.freeze)
    if "--direct" in arguments and arguments[0] in _WITHOUT_DASK and "xarray" not in sys.modules:
        # Where Dask is installed, xarray imports all of it to see that no array is Dask's.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]

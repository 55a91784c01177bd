"""What reports and settlement need of a plan, as plain arrays in a file that opens fifty times faster than the plan's.

The file is gzip of a line of JSON, with the attributes and the layout of one NumPy record, and then that record.
"""

import gzip
import json
import math
import zlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.arrays import IntArray

#: What loading a file that is missing or damaged raises.
UNREADABLE = (OSError, EOFError, zlib.error, ValueError, TypeError, KeyError)
# Any other dimension is of what only planning needs, such as the devices' states.
_DIMENSIONS = {"group", "time", "cohort", "mode", "bin", "slot", "slot_edge", "gap"}


def is_extracted(name: Hashable, dimensions: tuple[Hashable, ...]) -> bool:
    return name != "time" and all(each in _DIMENSIONS or str(each).endswith("_characters") for each in dimensions)


@dataclass(frozen=True)
class Extract:
    """A plan's attributes, and its variables over its first `steps`."""

    attrs: dict[Any, Any]
    values: Mapping[Any, np.ndarray]
    steps: int

    @classmethod
    def of(cls, plan: xr.Dataset, steps: int | None = None) -> "Extract":
        """By default, of the whole horizon."""
        steps = plan.sizes["time"] if steps is None else min(steps, plan.sizes["time"])
        values = {
            name: each.data[first_steps(each.dims, steps)]
            for name, each in plan.variables.items()
            if is_extracted(name, each.dims)
        }
        return cls(plan.attrs, values, steps)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def locate(self, seconds: IntArray, start: pd.Timestamp, end: pd.Timestamp) -> tuple[slice, IntArray]:
        """Which of the rising Unix `seconds` it has from `start` up to `end`, and its own step at each of those."""
        origin, step = round(pd.Timestamp(self.attrs["start"]).timestamp()), self.attrs["step_seconds"]
        limits = math.ceil(start.timestamp()), min(math.ceil(end.timestamp()), origin + self.steps * step)
        cells = slice(*seconds.searchsorted(limits))
        return cells, (seconds[cells] - origin) // step


def first_steps(dimensions: tuple[Hashable, ...], steps: int) -> tuple[slice, ...]:
    return tuple(slice(steps if each == "time" else None) for each in dimensions)


def steps_until(attributes: Mapping[Any, Any], time: pd.Timestamp) -> int:
    """How many of a plan's steps start before `time`."""
    start, end = (pd.Timestamp(attributes[key]).timestamp() for key in ("start", "end"))
    return max(1, math.ceil((min(time.timestamp(), end) - start) / attributes["step_seconds"]))


def extract_bytes(extract: Extract, identity: str) -> bytes:
    """`identity` tells the file that it was taken from."""
    arrays = {name: each.astype(str) if each.dtype.kind in "OT" else each for name, each in extract.values.items()}
    layout = [(name, each.dtype.str, each.shape) for name, each in arrays.items()]
    header = {"identity": identity, "steps": extract.steps, "attributes": extract.attrs, "layout": layout}
    line = json.dumps(header, default=lambda value: value.tolist()).encode()
    return gzip.compress(b"".join([line, b"\n", *(each.tobytes() for each in arrays.values())]), compresslevel=3)


def load_extract(path: Path) -> tuple[Extract, str]:
    """The extract and its `identity`."""
    line, _, body = gzip.decompress(path.read_bytes()).partition(b"\n")
    header = json.loads(line)
    record = np.frombuffer(body, [tuple(field) for field in header["layout"]])[0]
    values = {name: record[name] for name, *_ in header["layout"]}
    return Extract(header["attributes"], values, header["steps"]), header["identity"]

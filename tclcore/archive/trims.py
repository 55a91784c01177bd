"""What the regulator sent and measured: <site>/trims/<UTC day>.jsonl, one line a step."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tclcore.archive.atomic import cannot_write
from tclcore.errors import ArchiveError

FOLDER = "trims"
#: Beyond this size the oldest days are removed. It holds about three years of one group's one-minute steps.
MOST_BYTES = 256 * 2**20

_DAY = 86400


class Trim(NamedTuple):
    """One step of the regulator. Times are in Unix seconds, and powers in MW."""

    time: float
    groups: dict[str, dict[str, float]]
    """Each group's `offset` [°C] and `tilt`."""
    signal: float
    metered: float | None
    metered_at: float | None
    """The start of the step that `metered` is for."""
    drift: float
    """The slow error that the regulator is correcting, from which it goes on after a restart. Stored as `held`."""


def _file(site: Path, seconds: float) -> Path:
    return site / FOLDER / f"{pd.Timestamp(seconds // _DAY * _DAY, unit='s'):%Y-%m-%d}.jsonl"


def _prune(folder: Path) -> None:
    total = 0
    for path in sorted(folder.glob("*.jsonl"), reverse=True):
        with suppress(OSError):
            total += path.stat().st_size
            if total > MOST_BYTES:
                path.unlink()


def append_trim(site: Path, trim: Trim) -> None:
    """One write adds the line, so a kill leaves at worst a torn line, which readers pass over."""
    path, row = _file(site, trim.time), trim._asdict()
    row["held"] = row.pop("drift")
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            _prune(path.parent)
        with path.open("a+b", buffering=0) as file:
            torn = file.seek(0, os.SEEK_END) and file.seek(-1, os.SEEK_END) >= 0 and file.read(1) != b"\n"
            file.write(b"\n" * torn + json.dumps(row, separators=(",", ":")).encode() + b"\n")
    except OSError as error:
        raise cannot_write(path, error) from None


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError("not a number")
    return float(value)


@lru_cache(maxsize=4096)
def _parsed(line: bytes) -> Trim | None:
    """None if the line is damaged. Each run reads the last day's lines again."""
    with suppress(ValueError, TypeError, KeyError, AttributeError, OverflowError):
        row = json.loads(line)
        groups = {name: {key: _finite(each[key]) for key in ("offset", "tilt")} for name, each in row["groups"].items()}
        metered, at = (None, None) if row["metered"] is None else (_finite(row["metered"]), _finite(row["metered_at"]))
        return Trim(_finite(row["time"]), groups, _finite(row["signal"]), metered, at, _finite(row["held"]))
    return None


def _lines(path: Path) -> Iterator[Trim]:
    try:
        content = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError as error:
        raise ArchiveError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    yield from filter(None, map(_parsed, content.splitlines()))


def read_trims(site: Path, start: pd.Timestamp, end: pd.Timestamp) -> list[Trim]:
    """The steps from `start` up to `end`, in order. Of two for the same time, the later one written stands."""
    first, last = start.timestamp(), end.timestamp()
    days = range(int(first // _DAY), int(last // _DAY) + 1)
    by_time = {trim.time: trim for day in days for trim in _lines(_file(site, day * _DAY))}
    return [by_time[time] for time in sorted(by_time) if first <= time < last]

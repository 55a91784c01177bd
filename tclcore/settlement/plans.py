"""What the plans in force asked of the fleet, as far as a settlement needs to know."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tclcore.archive.files import read_extract
from tclcore.archive.in_force import in_force_between
from tclcore.archive.index import Entry
from tclcore.errors import ArchiveError

logger = logging.getLogger(__name__)

_FLEET = ("asked", "moved", "temperature", "sun")
# The starts of some steps [Unix s], and a row of values for each.
_Rows = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class PlanHistory:
    """Each table has a row for each step in which a plan was in force, by its start (UTC)."""

    fleet: pd.DataFrame
    """The power that events `asked` above the baseline [MW], by how much the plan `moved` the load as a share of
    rated, and the plan's `temperature` [°C] and `sun` [W/m²]."""
    held_out: dict[str, pd.DataFrame]
    """For each group that has cohorts, a column a cohort."""
    commanded: dict[str, pd.DataFrame]


@lru_cache(maxsize=64)
def _request_and_fleet(settings: str) -> tuple[bool, list[dict[str, Any]]]:
    """Whether a plan's stored settings make its request a list of events, and their groups."""
    tables = json.loads(settings)
    return tables["request"].get("gaps") == "free", tables["fleet"]


def _read(entry: Entry, start: pd.Timestamp, end: pd.Timestamp) -> Iterator[tuple[tuple[str, str], _Rows]]:
    """Each table's name and group, with its rows between two times."""
    plan = read_extract(entry.path, end)
    seconds = int(entry.start.timestamp()) + entry.attributes["step_seconds"] * np.arange(plan.steps)
    steps = slice(*seconds.searchsorted([start.timestamp(), end.timestamp()]))
    has_events, groups = _request_and_fleet(plan.attrs["settings"])

    def series(name: str) -> np.ndarray:
        return plan.values[name][..., steps] if name in plan else np.zeros((len(groups), len(seconds[steps])))

    baseline = series("baseline_power")
    outdoors = next((index for index, group in enumerate(groups) if group["ambient"] is None), 0)
    fleet = [
        series("request_power") - baseline if has_events else np.full(len(baseline), np.nan),
        (series("reference_power") - baseline) / entry.attributes["capacity"],
        series("ambient_temperature")[outdoors],
        series("sun")[outdoors],
    ]
    yield ("fleet", ""), (seconds[steps], np.column_stack(fleet))
    for index, group in enumerate(groups):
        if (control := group.get("control", "policy")) != "policy":
            commands = series("cohort_off" if control == "switch" else "cohort_offset")
            for name, values in (("held_out", series("held_out")), ("commanded", commands)):
                yield (name, group["name"]), (seconds[steps], np.abs(values[index, : group["cohorts"]].T) > 0)


def _joined(pieces: list[_Rows]) -> pd.DataFrame:
    """Plans may differ in their number of cohorts."""
    tables = []
    for _, alike in groupby(pieces, key=lambda piece: piece[1].shape[1]):
        seconds, values = map(np.concatenate, zip(*alike, strict=True))
        tables.append(pd.DataFrame(values, pd.to_datetime(seconds, unit="s", utc=True), dtype=np.float32))
    return pd.concat(tables)


def read_plans(site: Path, start: pd.Timestamp, end: pd.Timestamp) -> PlanHistory:
    """From the site's folder of the archive, which need not exist. A damaged plan is named and passed over."""
    pieces: dict[tuple[str, str], list[_Rows]] = defaultdict(list)
    pieces["fleet", ""].append((np.zeros(0, np.int64), np.zeros((0, len(_FLEET)))))
    for first, last, entry in in_force_between(site, start, end):
        try:
            for key, rows in _read(entry, first, last) if entry else ():
                pieces[key].append(rows)
        except ArchiveError as error:
            logger.warning("Skipped: %s", error)
    tables: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    for (name, group), found in pieces.items():
        tables[name][group] = _joined(found)
    return PlanHistory(tables["fleet"][""].set_axis(_FLEET, axis=1), tables["held_out"], tables["commanded"])

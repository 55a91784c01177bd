"""What the plans in force asked of the fleet, as far as a settlement needs to know."""

import json
import logging
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.archive.files import read_extract
from tclcore.archive.in_force import Span, in_force_between
from tclcore.errors import ArchiveError

logger = logging.getLogger(__name__)

_FLEET = ("asked", "moved", "temperature", "sun")


@dataclass(frozen=True)
class Steering:
    """Each table has a row for each step in which a plan was in force, by its start (UTC)."""

    fleet: pd.DataFrame
    """The power that events `asked` above the baseline [MW], by how much the plan `moved` the load as a share of
    rated, and the plan's `temperature` [°C] and `sun` [W/m²]."""
    held_out: dict[str, pd.DataFrame]
    """For each group that has cohorts, a column a cohort."""
    commanded: dict[str, pd.DataFrame]


def _read(span: Span) -> tuple[np.ndarray, dict[tuple[str, str], np.ndarray]]:
    """The span's steps [Unix s], and each table's rows by its name and group."""
    assert span.entry is not None
    entry, step = span.entry, span.entry.attributes["step_seconds"]
    first, stop = (int(np.ceil((time - entry.start).total_seconds() / step)) for time in (span.start, span.end))
    plan = read_extract(entry.path, span.end)
    stop = max(first, min(stop, plan.steps))
    settings = json.loads(plan.attrs["settings"])
    groups = settings["fleet"]

    def series(name: str) -> np.ndarray:
        return plan.values[name][..., first:stop] if name in plan else np.zeros((len(groups), 1))

    baseline = series("baseline_power")
    outdoors = next((index for index, group in enumerate(groups) if group["ambient"] is None), 0)
    fleet = np.broadcast_arrays(
        series("request_power") - baseline if settings["request"].get("gaps") == "free" else np.nan,
        (series("reference_power") - baseline) / entry.attributes["capacity"],
        series("ambient_temperature")[outdoors],
        series("sun")[outdoors],
    )
    rows = {("fleet", ""): np.column_stack(fleet)}
    for index, group in enumerate(groups):
        if (control := group.get("control", "policy")) != "policy":
            commands = series("cohort_off" if control == "switch" else "cohort_offset")
            for name, values in (("held_out", series("held_out")), ("commanded", commands)):
                rows[name, group["name"]] = np.abs(values[index, : group["cohorts"]].T) > 0
    return int(entry.start.timestamp()) + step * np.arange(first, stop), rows


def read_steering(site: Path, start: pd.Timestamp, end: pd.Timestamp) -> Steering:
    """From the site's folder of the archive, which need not exist. A damaged plan is named and passed over."""
    pieces: dict[tuple[str, str], list[pd.DataFrame]] = defaultdict(list)
    for span in in_force_between(site, start, end):
        try:
            seconds, rows = _read(span) if span.entry else (None, {})
        except ArchiveError as error:
            logger.warning("Skipped: %s", error)
            continue
        for key, values in rows.items():
            pieces[key].append(pd.DataFrame(values, seconds))

    def joined(key: tuple[str, str]) -> pd.DataFrame:
        table = pd.concat(pieces[key] or [pd.DataFrame(np.zeros((0, len(_FLEET))))]).astype(np.float32)
        return table.set_axis(pd.to_datetime(table.index, unit="s", utc=True))

    by_group = (
        {group: joined((name, group)) for kind, group in list(pieces) if kind == name}
        for name in ("held_out", "commanded")
    )
    return Steering(joined(("fleet", "")).set_axis(_FLEET, axis=1), *by_group)

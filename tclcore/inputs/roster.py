"""Which cohort each device is in."""

import hashlib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray, IntArray
from tclcore.errors import InputError
from tclcore.inputs.devices.columns import NAMES
from tclcore.inputs.devices.table import DeviceTable
from tclcore.reader.reading import Reading
from tclcore.reader.tables.formats import as_table, read_content
from tclcore.reader.tables.headings import bare_name
from tclcore.reader.tables.layout import Grid, tabulate
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Table
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings


def cohort_of(device: str, cohorts: int) -> int:
    """A fair draw that depends on the id alone, so that adding or removing devices moves no other."""
    return int.from_bytes(hashlib.sha256(device.encode(errors="replace")).digest()[:8]) % cohorts


def lone_group(fleet: Sequence[DeviceGroup]) -> int | None:
    """The index of the group that rows belong to if they name none: the only one, or the only one in cohorts."""
    steered = [index for index, group in enumerate(fleet) if group.control != "policy" or len(fleet) == 1]
    return steered[0] if len(steered) == 1 else None


def read_groups(devices: DeviceTable) -> IntArray:
    if (lone := lone_group(devices.fleet)) is None and "group" not in devices.columns:
        raise devices.lacks("group", ", which a fleet of several groups needs")
    return devices.groups(lone or 0)


def read_cohorts(devices: DeviceTable, groups: IntArray, *, needed: bool) -> FloatArray:
    """NaN where a row gives none."""
    if "cohort" not in devices.columns:
        return np.full(len(groups), np.nan)
    numbers = read_numbers(devices.table, devices.columns["cohort"], small=True)
    counts = np.array([group.cohorts for group in devices.fleet])[groups]
    good = (numbers.values >= 0) & (numbers.values < counts) & (numbers.values % 1 == 0)
    given = needed | numbers.unreadable | ~np.isnan(numbers.values)
    devices.flag(given & ~good, "a cohort that is not from 0 to below fleet.cohorts", devices.columns["cohort"])
    return numbers.values


def read_roster(settings: Settings, *, enrolling: bool = False) -> pd.DataFrame:
    """The `group` (a name) and the `cohort` of each device in `[roster]`, indexed by its id as text.

    When `enrolling`, a device that has no cohort is given one.
    """
    devices = DeviceTable(_table(settings), ("device", "cohort", "group"), fleet=settings.fleet)
    if len(devices.table.columns) == 1 and devices.table.columns[0].name == "column 1":
        raise devices.table.refusal("the list has no heading", 'Write "device" above the first id')
    for role in ("device",) if enrolling else ("device", "cohort"):
        if role not in devices.columns:
            raise devices.lacks(role)
    codes, names = devices.labels("device", nameless={""})
    ids = np.array(names, dtype=object)[codes]
    groups = read_groups(devices)
    cohorts = read_cohorts(devices, groups, needed=not enrolling)
    for row in np.flatnonzero(np.isnan(cohorts)):
        cohorts[row] = cohort_of(ids[row], settings.fleet[groups[row]].cohorts)
    roster = pd.DataFrame({"device": ids, "group": groups, "cohort": cohorts})
    repeated = roster.duplicated().to_numpy()
    torn = roster.device.duplicated().to_numpy() & ~repeated
    devices.flag(ids == "", "no device", devices.columns["device"])
    devices.flag(torn & (ids != ""), "a device that is in another cohort or group above", devices.columns["device"])
    if devices.unusable.any():
        raise devices.table.refusal(f"some rows cannot be used: {devices.flaws}", "Correct or remove them")
    roster["group"] = [settings.fleet[index].name for index in groups]
    return roster[~repeated].astype({"cohort": int}).set_index("device")


def _table(settings: Settings) -> Table:
    """A list of ids may hold no number, by which other tables show their delimiter and their header."""
    options = settings.roster
    if options.path is None:
        raise InputError("There is no roster.\nWrite one with `tclplan enrol`, and set roster.path.")
    reading = Reading(str(options.path), "roster")
    stated = (options.columns or {}).get("device")
    pattern = "|".join([re.escape(bare_name(stated))] if stated else NAMES["device"])

    def names_devices(cell: str) -> bool:
        return bool(re.fullmatch(pattern, bare_name(cell)))

    for delimiter in [options.delimiter] if options.delimiter else [",", ";", "\t", "|", " ", None]:
        content = read_content(
            options.path, options.model_copy(update={"delimiter": delimiter}), settings.site, reading
        )
        if not isinstance(content, Grid):
            return as_table(content, options, reading)
        if any(map(names_devices, content.cells[:30].flat)):
            return tabulate(content, options, reading, names_devices).filtered()
    assert isinstance(content, Grid)
    return tabulate(content, options, reading, lambda cell: content.cells.shape[1] > 1).filtered()

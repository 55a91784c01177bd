"""Which cohort each device is in."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tclcore.errors import InputError
from tclcore.inputs.devices.names import NAMES
from tclcore.inputs.devices.table import DeviceTable
from tclcore.reader.reading import Reading
from tclcore.reader.tables.formats import as_table, read_content
from tclcore.reader.tables.headings import bare_name
from tclcore.reader.tables.layout import Grid, tabulate
from tclcore.reader.tables.table import Source, Table
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings


def cohort_of(device: str, cohorts: int) -> int:
    """A fair draw that depends on the id alone, so that adding or removing devices moves no other."""
    return int.from_bytes(hashlib.sha256(device.encode(errors="replace")).digest()[:8]) % cohorts


def lone_group(fleet: Sequence[DeviceGroup]) -> int | None:
    """The index of the group that rows belong to if they name none: the only one, or the only one in cohorts."""
    steered = [index for index, group in enumerate(fleet) if group.control != "policy" or len(fleet) == 1]
    return steered[0] if len(steered) == 1 else None


def read_roster(settings: Settings, *, enrolling: bool = False) -> pd.DataFrame:
    """The `group` (a name) and the `cohort` of each device in `[roster]`, indexed by its id as text.

    When `enrolling`, a device that has no cohort is given one.
    """
    table = _table(settings).filtered()
    devices = DeviceTable(table, ("device", "cohort", "group"), settings.fleet)
    if len(table.columns) == 1 and table.columns[0].name == "column 1":
        raise table.refusal("the list has no heading", 'Write "device" above the first id')
    devices.require("device", *["cohort"] * (not enrolling))
    ids = devices.ids()
    groups = devices.groups(lone_group(settings.fleet))
    cohorts = devices.cohorts(groups, needed=not enrolling)
    for row in np.flatnonzero(np.isnan(cohorts)):
        cohorts[row] = cohort_of(ids[row], settings.fleet[groups[row]].cohorts)
    roster = pd.DataFrame({"device": ids, "group": groups, "cohort": cohorts})
    repeated = roster.duplicated().to_numpy()
    torn = roster.device.duplicated().to_numpy() & ~repeated
    devices.flag(torn & (ids != ""), "a device that is in another cohort or group above", "device")
    if devices.unusable.any():
        raise table.refusal(f"some rows cannot be used: {table.reading.listed_flaws()}", "Correct or remove them")
    roster["group"] = [settings.fleet[index].name for index in groups]
    return roster[~repeated].astype({"cohort": int}).set_index("device")


def _table(settings: Settings) -> Table:
    """A list of ids may hold no number, by which other tables show their delimiter and their header."""
    options = settings.roster
    if options.path is None:
        raise InputError("There is no roster.\nWrite one with `tclplan enrol`, and set roster.path.")
    source = Source(options, settings.site, Reading(str(options.path), "roster"))
    stated = (options.columns or {}).get("device")
    pattern = "|".join([re.escape(bare_name(stated))] if stated else NAMES["device"])

    def names_devices(cell: str) -> bool:
        return bool(re.fullmatch(pattern, bare_name(cell)))

    for delimiter in [options.delimiter] if options.delimiter else [",", ";", "\t", "|", " ", None]:
        content = read_content(
            options.path, replace(source, options=options.model_copy(update={"delimiter": delimiter}))
        )
        if not isinstance(content, Grid):
            return as_table(content, source)
        if any(map(names_devices, content.cells[:30].flat)):
            return tabulate(content, source, names_devices)
    assert isinstance(content, Grid)
    return tabulate(content, source, lambda cell: content.cells.shape[1] > 1)

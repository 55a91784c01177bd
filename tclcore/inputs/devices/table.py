"""A table of devices, read one role at a time, with a count of the rows that cannot be used."""

import re
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.errors import InputError
from tclcore.inputs.devices.names import NAMES, Mode, read_modes, temperature_names
from tclcore.inputs.series.quantities import column_unit, to_celsius
from tclcore.inputs.series.unused import called_off, doubt_qualifiers
from tclcore.reader.reading import listed, show_cell
from tclcore.reader.tables.cells import MISSING_WORDS, Cells, Kind, distinct
from tclcore.reader.tables.headings import squeezed
from tclcore.reader.tables.numbers import Numbers, read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.columns import TimeColumns, time_columns
from tclcore.reader.times.instants import to_utc
from tclcore.reader.times.wall import Times, read_times
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.units import temperature_unit

# Columns of words cannot fill the other roles, whatever they are called.
_WORDED = ("mode", "device", "group", "cohort", "temperature")
# What a thermostat can be set to. Of these, "cool" and "heat" are also used for a machine that runs.
_SEASONS = {"cool", "heat", "auto", "heatcool", "dry", "fanonly", "eco", "emergencyheat", "auxheatonly"}
_DURATION_WORDS = {"seconds", "minutes", "hours", "elapsed", "run", "cycle", "on", "off", "heating", "cooling"}
# Headings that say whether a row is sound. A "state" is the machine's, and an event's status voids no reading.
_STATUS = (
    "(is|data|read(ing)?|record|report|row|device|meter|connection|enroll?ment)?"
    "(status|quality|(in)?valid|cancell?ed|deleted|online|offline|connected|estimated|flag)(flag|code)?"
)
# Few fleets have this share of their machines running at once.
_MOSTLY_ON = 0.7
NO_NAME = MISSING_WORDS - {"m", "mm", "nd"}
ROUNDED_ID = re.compile(r"\d[.,]\d+[Ee]\+\d+|\d[Ee]\+\d\d")


class DeviceTable:
    """Finds a column for each of the `roles` that it can: the one that the settings state, or else one of its NAMES."""

    def __init__(self, table: Table, roles: Sequence[str], fleet: Sequence[DeviceGroup] = ()) -> None:
        self.table = table
        self.fleet = fleet
        self.unusable = np.zeros(len(table), bool)
        self.stated = {
            role: table.column(name, f"columns.{role}") for role, name in table.setting("columns", {}).items()
        }
        self.columns = dict(self.stated)
        names = NAMES | {"temperature": temperature_names(fleet)}
        # Home Assistant's plain "temperature" is the setpoint.
        names["setpoint"] += ("temperature",) if table.named("hvacaction") else ()
        for role in (role for role in roles if role not in self.stated):
            free = table.without(self.columns.values())
            named = next(filter(None, map(free.named, names[role])), [])
            usable = [column for column in named if role in _WORDED or column.kind is not Kind.TEXT]
            if column := table.only([usable], f"the {role!r}", f"columns.{role}"):
                self.columns[role] = column
        table.reading.note("columns", ", ".join(f"{role} from {own.name!r}" for role, own in self.columns.items()))
        statuses = [column for column in table.unused(()) if self._is_status(column, timed="runtime" in roles)]
        for column in statuses:
            self.flag(called_off(column), f"a void {column.name!r}, which is not in {table.key('ignore')}", column)
        self.void = self.unusable.copy()
        doubt_qualifiers(table, statuses, ~self.void)

    def _is_status(self, column: Column, timed: bool) -> bool:
        """A plain "status" may instead say whether the machine runs. Beside run times, only its words show that."""
        if column.bare != "status":
            return bool(re.fullmatch(_STATUS, column.bare)) and column not in self.columns.values()
        other_words = read_modes(column, self.table) >= Mode.UNKNOWN
        return bool(timed and other_words.all() if column in self.columns.values() else other_words.any())

    def lacks(self, role: str, more: str = "") -> InputError:
        remedy = f"Name one so, or set {self.table.key('columns')}.{role} to one of: {self.table.names}"
        return self.table.refusal(f"there is no column for {role!r}{more}", remedy)

    def require(self, *roles: str, more: str = "") -> None:
        for role in roles:
            if role not in self.columns:
                raise self.lacks(role, more)

    @property
    def unused(self) -> list[Column]:
        return self.table.unused([*self.columns.values(), *(self.times.used if self.time_columns[0] else ())])

    def flag(self, rows: BoolArray, cause: str, column: Column | str) -> None:
        """Count `rows` as unusable for what they have in a `column`, which may be given by its role."""
        if rows.any():
            row, cells = int(np.argmax(rows)), (self.columns[column] if isinstance(column, str) else column).cells
            self.unusable |= rows
            self.table.reading.flaw(cause, int(rows.sum()), f"{self.table.place(row)}: {show_cell(cells[row])}")

    def labels(self, role: str, nameless: Collection[str] = NO_NAME) -> Cells:
        """Each row's name in that role. It stays text, and is "" where there is none."""
        if role not in self.columns:
            return np.full(len(self.table), "", object)
        codes, texts = distinct(self.columns[role].cells)
        if rounded := next(filter(ROUNDED_ID.fullmatch, texts), None):
            raise self.table.refusal(
                f"a spreadsheet has rounded the {role} {rounded!r}, so that several may have become one",
                "Use the file as it was exported, or import that column as text",
                int(np.argmax(codes == texts.index(rounded))),
            )
        return np.array(["" if text.lower() in nameless else text for text in texts], object)[codes]

    def ids(self, nameless: Collection[str] = ("",)) -> Cells:
        """The `labels` of the devices, of which every row must have one."""
        ids = self.labels("device", nameless)
        self.flag(ids == "", "no device", "device")
        return ids

    def groups(self, default: int | None) -> IntArray:
        """Each row's index in the fleet; −1 for a name that it lacks. Without a `default`, the column is needed."""
        if "group" not in self.columns and default is not None:
            return np.full(len(self.table), default)
        self.require("group", more=", which a fleet of several groups needs")
        exact = {group.name: index for index, group in enumerate(self.fleet)}
        loose = {squeezed(name): index for name, index in exact.items()} | ({"": 0} if len(exact) == 1 else {})
        index = self.columns["group"].each(lambda text: exact.get(text, loose.get(squeezed(text), -1)))
        self.flag(index < 0, f"a group other than {listed(exact)}", "group")
        return index

    def cohorts(self, groups: IntArray, *, needed: bool) -> FloatArray:
        """NaN where a row gives none."""
        if "cohort" not in self.columns:
            return np.full(len(groups), np.nan)
        numbers = read_numbers(self.table, self.columns["cohort"], small=True)
        counts = np.array([group.cohorts for group in self.fleet])[groups]
        good = (numbers.values >= 0) & (numbers.values < counts) & (numbers.values % 1 == 0)
        given = needed | numbers.unreadable | ~np.isnan(numbers.values)
        self.flag(given & ~good, "a cohort that is not from 0 to below fleet.cohorts", "cohort")
        return numbers.values

    def degrees(self, role: str, stated: str | None = None) -> tuple[Numbers, tuple[str, str] | None]:
        """A column of temperatures as written, with its unit and where that was found, if anywhere."""
        numbers = read_numbers(self.table, self.columns[role], small=True)
        return numbers, column_unit(self.table, self.columns[role], numbers, temperature_unit, stated)

    def celsius(self, role: str, usual_unit: str, low: float, high: float) -> FloatArray:
        """NaN unless the role's column has a value between `low` and `high`. Loggers write 0 for a lost sensor."""
        if role not in self.columns:
            return np.full(len(self.table), np.nan)
        numbers, found = self.degrees(role)
        celsius = to_celsius(numbers.values, found[0] if found else usual_unit)
        wrong = numbers.unreadable | (celsius <= low) | (celsius >= high)
        self.flag(wrong, f"a {self.columns[role].name!r} that cannot be right", role)
        return np.where(wrong, np.nan, celsius)

    def setpoints(self, usual_unit: str, low: float, high: float) -> list[FloatArray]:
        """For cooling and for heating [°C]. A plain setpoint stands for either, and outranks them if it is stated."""
        plain = self.celsius("setpoint", usual_unit, low, high)
        if "setpoint" in self.stated:
            return [plain, plain]
        seasons = (self.celsius(role, usual_unit, low, high) for role in ("cool_setpoint", "heat_setpoint"))
        return [np.where(np.isnan(own), plain, own) for own in seasons]

    def doubt_season(self, modes: IntArray) -> None:
        """A thermostat set to "cool" is not always cooling, and another column may say when it is."""
        table, column, key = self.table, self.columns["mode"], self.table.key("columns.mode")
        seasons = {squeezed(cell) for cell in set(column.cells)} - {"off", "", "unknown", "unavailable"}
        if "mode" in self.stated or table.setting("modes") or not seasons or seasons - _SEASONS:
            return
        for other in table.without(self.columns.values()).columns:
            if other.says({"compressor", "action", *NAMES["mode"]}) and not other.says({"mode", "fan"}):
                states = set(read_modes(other, table))
                if Mode.OFF in states and Mode.UNKNOWN not in states:
                    cause = f"{column.name!r} may be the thermostat's season, and {other.name!r} whether it runs"
                    raise table.refusal(cause, f"Set {key} to the one that says whether the device is drawing power")
        on = modes != Mode.OFF
        if column.bare == "systemmode" or seasons - {"cool", "heat"} or on.sum() > max(_MOSTLY_ON * len(on), 2):
            table.reading.warn(
                f"{column.name!r} says only {listed(sorted(seasons))} or off, like a thermostat's season, and is taken "
                f"to mean that {on.mean():.0%} of the devices are running; set {key} to the column that says whether "
                "a device is drawing power."
            )

    @cached_property
    def time_columns(self) -> tuple[TimeColumns, TimeColumns]:
        """Numbers like "runtime minutes" are passed over, since a row's time is never a duration."""
        table = self.table.without(self.columns.values())
        counts = [column for column in table.columns if column.kind is Kind.NUMBER and column.says(_DURATION_WORDS)]
        durations = [column for column in counts if max(map(len, column.sample)) < 9]
        return time_columns(
            table if table.options.time_column or table.options.time_format else table.without(durations)
        )

    @cached_property
    def times(self) -> Times:
        times = read_times(self.table, found=self.time_columns)
        times.require_dates()
        return times

    @property
    def at_end(self) -> bool:
        """Whether a row's time is the end of its interval."""
        stated = self.table.states("labels") and not self.times.counted
        return (self.table.setting("labels") if stated else self.times.side) == "end" and not self.times.ends

    def instants(self) -> FloatArray:
        """[Unix s]. NaN where there is none, and in the hour that clocks repeat: exports differ in which they keep."""
        found = to_utc(self.times, np.ones(len(self.table), bool), in_order=False)
        doubtful = found.skipped | found.unsettled
        self.flag(np.isnan(found.seconds), "no date and time", self.times.used[0])
        self.flag(doubtful, "a time that the clocks skipped or repeated, and no offset", self.times.used[0])
        return found.sure

"""A table of devices, read one role at a time, with a count of the rows that cannot be used."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.errors import InputError
from tclcore.inputs.devices.columns import NAMES, find_columns, plain_name
from tclcore.inputs.devices.modes import Mode, read_modes, seasons_in
from tclcore.inputs.series.intervals import stated_lengths
from tclcore.inputs.series.quantities import column_unit, to_celsius
from tclcore.reader.reading import listed, show_cell
from tclcore.reader.tables.cells import MISSING_WORDS, Kind, distinct
from tclcore.reader.tables.headings import squeezed, words
from tclcore.reader.tables.numbers import Numbers, read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.choice import choose_time_columns, how_to_state_times
from tclcore.reader.times.columns import TimeColumns
from tclcore.reader.times.table_times import TableTimes, read_times
from tclcore.reader.times.wall import WallTimes
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.units import temperature_unit

_DURATION_WORDS = {"seconds", "minutes", "hours", "elapsed", "run", "cycle", "on", "off", "heating", "cooling"}
# Few fleets have this share of their machines running at once.
_MOSTLY_ON = 0.7
_NO_NAME = MISSING_WORDS - {"m", "mm", "nd"}
ROUNDED_ID = re.compile(r"\d[.,]\d+[Ee]\+\d+|\d[Ee]\+\d\d")


@dataclass
class Flaws:
    """How many rows cannot be used for each cause, and the first of them."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def add(self, other: "Flaws", file: str = "") -> None:
        self.counts += other.counts
        self.examples = {cause: file + example for cause, example in other.examples.items()} | self.examples

    def __str__(self) -> str:
        return "; ".join(f"{count:,} with {cause} ({self.examples[cause]})" for cause, count in self.counts.items())


class DeviceTable:
    """`roles` are the keys of `columns.NAMES` to look for, and the table is refused without those that are `needed`."""

    def __init__(
        self, table: Table, roles: Sequence[str], needed: Collection[str] = (), fleet: Sequence[DeviceGroup] = ()
    ) -> None:
        self.table = table
        self.fleet = fleet
        self.columns = find_columns(table, roles, fleet)
        self.flaws = Flaws()
        self.unusable = np.zeros(len(table), bool)
        table.reading.note("columns", ", ".join(f"{role} from {own.name!r}" for role, own in self.columns.items()))
        for role in needed:
            if role not in self.columns:
                raise self.lacks(role, ", which a fleet of several groups needs" if role == "group" else "")

    def lacks(self, role: str, more: str = "") -> InputError:
        remedy = f"Name one so, or set {self.table.key('columns')}.{role} to one of: {self.table.names}"
        return self.table.refusal(f"there is no column for {role!r}{more}", remedy)

    def states(self, role: str) -> bool:
        """Whether the settings name the role's column."""
        return role in (getattr(self.table.options, "columns", None) or {})

    def flag(self, rows: BoolArray, cause: str, column: Column) -> None:
        if rows.any():
            row = int(np.argmax(rows))
            self.unusable |= rows
            self.flaws.counts[cause] += int(rows.sum())
            self.flaws.examples.setdefault(cause, f"{self.table.place(row)}: {show_cell(column.cells[row])}")

    def labels(self, role: str, nameless: Collection[str] = _NO_NAME) -> tuple[IntArray, list[str]]:
        """Each row's index among the role's distinct names. They stay text, and are "" where there is none."""
        if role not in self.columns:
            return np.zeros(len(self.table), np.int64), [""]
        codes, texts = distinct(self.columns[role].cells)
        if rounded := next(filter(ROUNDED_ID.fullmatch, texts), None):
            raise self.table.refusal(
                f"a spreadsheet has rounded the {role} {rounded!r}, so that several may have become one",
                "Use the file as it was exported, or import that column as text",
                int(np.argmax(codes == texts.index(rounded))),
            )
        merged, names = pd.factorize(np.array(["" if text.lower() in nameless else text for text in texts], object))
        return merged[codes], list(names)

    def groups(self, default: int = 0) -> IntArray:
        """Each row's index in the fleet; −1 for a name that it lacks."""
        if "group" not in self.columns:
            return np.full(len(self.table), default)
        exact = {group.name: index for index, group in enumerate(self.fleet)}
        loose = {squeezed(name): index for name, index in exact.items()} | ({"": 0} if len(exact) == 1 else {})
        index = self.columns["group"].each(lambda text: exact.get(text, loose.get(squeezed(text), -1)))
        self.flag(index < 0, f"a group other than {listed(exact)}", self.columns["group"])
        return index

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
        self.flag(wrong, f"a {self.columns[role].name!r} that cannot be right", self.columns[role])
        return np.where(wrong, np.nan, celsius)

    def setpoints(self, usual_unit: str, low: float, high: float) -> list[FloatArray]:
        """For cooling and for heating [°C]. A plain setpoint stands for either, and outranks them if it is stated."""
        plain = self.celsius("setpoint", usual_unit, low, high)
        if self.states("setpoint"):
            return [plain, plain]
        seasons = (self.celsius(role, usual_unit, low, high) for role in ("cool_setpoint", "heat_setpoint"))
        return [np.where(np.isnan(own), plain, own) for own in seasons]

    def doubt_season(self, modes: IntArray) -> None:
        """A thermostat set to "cool" is not always cooling, and another column may say when it is."""
        table, column, key = self.table, self.columns["mode"], self.table.key("columns.mode")
        if self.states("mode") or getattr(table.options, "modes", None) or not (seasons := seasons_in(column)):
            return
        for other in table.columns:
            said = set(words(other.name))
            if said & {"compressor", "action", *NAMES["mode"]} and not said & {"mode", "fan"}:
                states = set(read_modes(other, table))
                if other not in self.columns.values() and Mode.OFF in states and Mode.UNKNOWN not in states:
                    raise table.refusal(
                        f"{column.name!r} may be the thermostat's season, and {other.name!r} whether it runs",
                        f"Set {key} to the one that says whether the device is drawing power",
                    )
        on = modes != Mode.OFF
        if plain_name(column) == "systemmode" or seasons - {"cool", "heat"} or on.sum() > max(_MOSTLY_ON * len(on), 2):
            table.reading.warn(
                f"{column.name!r} says only {listed(sorted(seasons))} or off, like a thermostat's season, and is taken "
                f"to mean that {on.mean():.0%} of the devices are running; set {key} to the column that says whether "
                "a device is drawing power."
            )

    @cached_property
    def time_columns(self) -> TimeColumns | None:
        """Numbers like "runtime minutes" are passed over, since a row's time is never a duration."""

        def lasts(column: Column) -> bool:
            named = column.kind is Kind.NUMBER and _DURATION_WORDS.intersection(words(column.name))
            return bool(named) and max(map(len, column.sample)) < 9

        table = self.table
        stated = table.options.time_column or table.options.time_format
        others = [c for c in table.columns if c not in self.columns.values() and (stated or not lasts(c))]
        return choose_time_columns(replace(table, columns=tuple(others)))

    @cached_property
    def wall(self) -> WallTimes:
        if self.time_columns is None:
            raise self.table.refusal("no column holds dates and times", how_to_state_times(self.table))
        times = read_times(self.table, self.time_columns, "UTC")
        times.require_dates()
        return times.wall

    @property
    def at_end(self) -> bool:
        """Whether a row's time is the end of its interval."""
        stated = "labels" in self.table.options.model_fields_set and not self.wall.counted
        side = getattr(self.table.options, "labels", None) if stated else self.wall.side
        return side == "end" and not (self.time_columns and self.time_columns.until)

    def times(self, site_zone: str) -> FloatArray:
        """[Unix s]. NaN where there is none, and in the hour that clocks repeat: exports differ in which they keep."""
        times = self._times(site_zone)
        instants, _ = times.instants(np.ones(len(self.table), bool), at_end=False, in_order=False)
        doubtful = instants.skipped | instants.unsettled
        self.flag(np.isnan(instants.seconds), "no date and time", times.used[0])
        self.flag(doubtful, "a time that the clocks skipped or repeated, and no offset", times.used[0])
        return np.where(doubtful, np.nan, instants.seconds)

    def lengths(self, starts: FloatArray, site_zone: str) -> FloatArray:
        """How long [s] the table says that the interval at each of its `starts` lasts; NaN where it does not."""
        lengths = stated_lengths(self._times(site_zone), starts)
        return np.full(len(starts), np.nan) if lengths is None else np.where(np.isinf(lengths), np.nan, lengths)

    def _times(self, site_zone: str) -> TableTimes:
        wall = self.wall
        assert self.time_columns is not None
        return TableTimes(self.table, self.time_columns, wall, site_zone)

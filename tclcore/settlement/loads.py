"""The fleet's measured load, from one meter, from meters by home, or from run times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.fleet.physics import draw_share, group_surroundings
from tclcore.inputs.home_meters import is_by_home, read_home_meters
from tclcore.inputs.meter import read_measured
from tclcore.inputs.roster import read_roster
from tclcore.inputs.runtime import read_runtime
from tclcore.reader.reading import Reading
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.settings.settle import MeteredSettings
from tclcore.settlement.estimate import LEAST_REPORTING
from tclcore.window import Window

# Where machines differ, one that is large for its house runs less, so the mean run time overstates the power. This
# is by 1 + s² if their sizes scatter by s around the houses' needs, which is taken to be about a seventh.
_RUN_TIME_EXCESS = 1.02
_WHOLE_FLEET = ("", 0)
_Tables = tuple[pd.DataFrame, pd.DataFrame]


@dataclass(frozen=True)
class Load:
    """The tables have a row for each interval, by its start (UTC), and a column for each group and cohort."""

    mean: pd.DataFrame
    """Of a home: its power [MW], or the share of the time that it ran."""
    homes: pd.DataFrame
    step: pd.Timedelta
    source: str

    @property
    def groups(self) -> list[str]:
        return [name for name in self.mean.columns.unique(0) if name]

    @property
    def counts_homes(self) -> bool:
        """False of one meter on the whole fleet."""
        return bool(self.groups) or self.homes.max(axis=None) > 1

    def on(self, times: pd.DatetimeIndex) -> "Load":
        """In the intervals that start at `times`, which are no shorter. One that is only half known is missing."""
        step = times[1] - times[0]
        whole = in_intervals(self.mean, times, "count") > step / self.step / 2
        return Load(in_intervals(self.mean, times).where(whole), in_intervals(self.homes, times), step, self.source)

    def total(self) -> tuple[FloatArray, FloatArray]:
        """The mean over all homes, and their number. A cohort with no reading counts at its usual level."""
        homes = self.homes.ffill(limit_area="inside").fillna(0)
        reporting = homes.where(self.mean.notna(), 0)
        level = self.mean.abs().mean().fillna(0) + 1e-12
        total = (self.mean * homes).sum(axis=1) * (homes @ level) / (reporting @ level)
        count = homes.sum(axis=1).where(lambda count: count > 0)
        return (total / count).where(reporting.sum(axis=1) >= LEAST_REPORTING * count).to_numpy(), count.to_numpy()


def in_intervals(table: pd.DataFrame, times: pd.DatetimeIndex, how: str = "mean") -> pd.DataFrame:
    """The rows of `table` gathered into the even intervals that start at `times`."""
    interval = np.asarray((table.index - times[0]) // (times[1] - times[0]))
    return table.groupby(interval).agg(how).reindex(np.arange(len(times))).set_axis(times)


def read_metered(options: MeteredSettings, settings: Settings, span: Window, reading: Reading) -> Load | None:
    """None if there is no reading in `span`, whose steps are minutes. What would make a plan doubt it is refused."""
    read = _by_home if is_by_home(options, settings.site, reading) else _one_meter
    mean, homes = read(options, settings, span, reading)
    if reading.doubts:
        raise InputError(reading.doubts[0])
    step = mean.index[1] - mean.index[0]
    known = mean.notna().any(axis=1)
    return Load(mean[known], homes[known], step, reading.origin) if known.any() else None


def _one_meter(options: MeteredSettings, settings: Settings, span: Window, reading: Reading) -> _Tables:
    metered = read_measured(options, settings.site, span, reading)
    minutes = max(1, round(metered.interval_seconds / 60))
    first = round(metered.offset_seconds / 60)
    mean = in_intervals(pd.DataFrame({_WHOLE_FLEET: metered.power}, span.times()), span.times()[first::minutes])
    return mean, mean.notna().astype(float)


def _by_home(options: MeteredSettings, settings: Settings, span: Window, reading: Reading) -> _Tables:
    cohort_of = read_roster(settings).apply(tuple, axis=1) if settings.roster.path else None
    mean, homes = read_home_meters(options, settings.site, span, cohort_of, reading)
    columns = pd.MultiIndex.from_tuples([_WHOLE_FLEET] if cohort_of is None else mean.columns)
    return mean.set_axis(columns, axis=1), homes.set_axis(columns, axis=1)


def read_duty(settings: Settings, span: Window, warnings: list[str]) -> Load | None:
    """The site's run times; None if there are none in `span`. What they cannot show is added to `warnings`."""
    runtime = read_runtime(settings, span.start, span.end)
    rows = runtime.rows
    warnings += runtime.warnings
    if rows.empty:
        return None
    duty, devices = (
        rows.pivot(index="start", columns=["group", "cohort"], values=name) for name in ("duty", "devices")
    )
    for group in (group for group in settings.fleet if group.name in duty):
        if (reporting := devices[group.name].median().sum()) < LEAST_REPORTING * group.count:
            warnings.append(
                f"Only {reporting:,.0f} of the {group.count:,} devices of {group.name!r} report run times, and only "
                "those are credited."
            )
        if group.second_stage_power or group.backup_power:
            warnings.append(f"Run times count only the first stage of {group.name!r}; a meter would show the others.")
    return Load(duty, devices, rows.end.iloc[0] - rows.start.iloc[0], runtime.reading.origin)


def _running_power(group: DeviceGroup, outdoor: FloatArray, times: pd.DatetimeIndex) -> FloatArray:
    """What a share of the run time stands for in each interval [MW]; as rated if the weather is not known."""
    surroundings = group_surroundings(group, outdoor, times, (times[1] - times[0]).total_seconds(), "UTC")
    share = np.nan_to_num(draw_share(group, surroundings), nan=1.0)
    return group.rated_power / 1000 * share / (_RUN_TIME_EXCESS if group.spread and group.ambient is None else 1)


def as_power(duty: Load, fleet: tuple[DeviceGroup, ...], outdoor: pd.Series) -> Load:
    """Run times as power, given the `outdoor` temperature [°C] in each of their intervals."""
    temperature = outdoor.interpolate(limit_direction="both").to_numpy(float)
    running = {group.name: _running_power(group, temperature, outdoor.index) for group in fleet}
    power = duty.mean * np.column_stack([running[group] for group, _ in duty.mean.columns])
    return Load(power, duty.homes, duty.step, duty.source)

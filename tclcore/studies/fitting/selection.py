"""Which homes, and which of their days, a group is fitted to."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tclcore.analysis.display import Degrees
from tclcore.arrays import FloatArray, IntArray
from tclcore.errors import InputError
from tclcore.estimation.fit.cycles import switch_times
from tclcore.estimation.fit.home import Home, interpolated
from tclcore.estimation.fit.season import answers_early, directions, in_season
from tclcore.estimation.fit.thermostat import apparent_setpoint
from tclcore.inputs.logs.homes import LONGEST_STEP, HomeLog, SetAside
from tclcore.reader.reading import counted
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.logs import FitSettings

_LEAST_DAYS, _LEAST_RUNS = 3, 15
_SEASONS = {-1: "cooling", 1: "heating"}
_MOST_SHOWN = 5
# Two stations of one town are seldom further apart than this [°C, RMS].
_OTHER_WEATHER = 2.0
# Nobody heats while it is warmer outdoors than this on average, or cools while it is colder than that [°C].
_WARMEST_HEATING, _COLDEST_COOLING = 22.0, 8.0
_STAMPED_AT_END = "If a row's run time is for the interval that ends at its time, set logs.labels=end"


@dataclass(frozen=True)
class Weather:
    times: FloatArray
    """[Unix s]"""
    temperature: FloatArray
    sun: FloatArray | None
    """None unless the source has a sun of its own."""


@dataclass(frozen=True)
class ChosenHomes:
    kind: str
    homes: list[Home]
    set_aside: list[SetAside]
    other_season_days: float
    """Left out, summed over the homes."""
    without_setpoint: int
    """How many logs had none."""


def _row_times(log: HomeLog, timezone: str) -> tuple[FloatArray, FloatArray, IntArray]:
    """The middle of each row as Unix time, as the hour of the local day, and as the day from the first."""
    middles = log.start + log.step_seconds * (np.arange(len(log.duty)) + 0.5)
    local = pd.DatetimeIndex(middles.astype("datetime64[s]"), tz="UTC").tz_convert(timezone).tz_localize(None)
    day, second = np.divmod(local.as_unit("s").asi8, 86_400)
    return middles, second / 3600, day - day.min()


def doubts_about_weather(weather: Weather, logs: list[HomeLog], degrees: Degrees) -> list[str]:
    """A site's weather serves its plans, and may be an example or a typical year rather than the logs' own days."""
    squares, rows = 0.0, 0
    for log in logs:
        apart = log.outdoor - np.interp(_row_times(log, "UTC")[0], weather.times, weather.temperature)
        squares, rows = squares + np.nansum(apart**2), rows + np.isfinite(apart).sum()
    if not rows or (distance := np.sqrt(squares / rows)) <= _OTHER_WEATHER:
        return []
    return [
        f"The weather is {degrees.change_text(distance, '.1f')} (RMS) from the logs' own outdoor temperature, and is "
        "used in its place. If it is not what was observed there on those days, the fit is wrong: run `tclplan fit` "
        "with other --weather, or with none."
    ]


def _signed_duty(log: HomeLog, day: IntArray) -> FloatArray:
    """The duty, negative for cooling."""
    if log.direction[log.duty > 0].all():
        return log.duty * log.direction
    seen = directions(log.temperature, log.duty, day, log.step_seconds)
    return log.duty * np.where(log.direction == 0, seen, log.direction)


def _home(log: HomeLog, sign: int, weather: Weather | None, timezone: str) -> Home:
    middles, hour, day = _row_times(log, timezone)
    outdoor, sun = log.outdoor, np.zeros(len(day))
    if weather is not None:
        from_weather = np.interp(middles, weather.times, weather.temperature)
        if weather.sun is None:
            outdoor = np.where(np.isnan(from_weather), outdoor, from_weather)
        else:
            outdoor = from_weather
            sun = np.nan_to_num(np.interp(middles, weather.times, weather.sun))
    elif np.isfinite(outdoor).any():
        # Many logs give the outdoor temperature only once an hour.
        hour_rows = round(3600 / log.step_seconds)
        near_a_value = np.convolve(np.isfinite(outdoor), np.ones(2 * hour_rows + 1))[hour_rows:][: len(day)] > 0
        outdoor = np.where(near_a_value, interpolated(outdoor), np.nan)
    kept = in_season(sign * _signed_duty(log, day), day)
    return Home(
        log.device,
        sign,
        log.start,
        log.step_seconds,
        log.averaged,
        log.temperature,
        duty=np.where(kept, log.duty, np.nan),
        second_stage=np.where(kept, log.second_stage, np.nan),
        backup=np.where(kept & (sign > 0), log.backup, np.nan),
        setpoint=np.where(kept, log.heat_setpoint if sign > 0 else log.cool_setpoint, np.nan),
        outdoor=outdoor,
        sun=sun,
        hour=hour,
    )


def _why_unusable(log: HomeLog, home: Home, degrees: Degrees) -> str | None:
    logged = np.isfinite(log.temperature + log.duty).sum() * home.step_hours / 24
    in_kind = np.isfinite(home.temperature + home.duty).sum() * home.step_hours / 24
    # A log of exactly the least length lacks its last row.
    least = 0.98 * _LEAST_DAYS
    if log.furnace:
        return "it is heated by a furnace, whose run time is not electricity"
    if logged < least:
        return f"it has {logged:.1f} days of whole rows"
    if not (log.duty > 0).any():
        return "its machine never ran"
    if in_kind < least:
        return f"it has {in_kind:.1f} days of {_SEASONS[home.sign]}"
    if home.days < least:
        return f"it has an outdoor temperature on {home.days:.1f} days; give --weather, or a column 'outdoor'"
    if (runs := int(switch_times(np.where(home.usable, home.duty, np.nan))[1].sum())) < _LEAST_RUNS:
        return f"its machine started {counted(runs, 'time')}"
    outdoor = np.average(home.outdoor[home.usable], weights=home.duty[home.usable] + 1e-9)
    if outdoor > _WARMEST_HEATING if home.sign > 0 else outdoor < _COLDEST_COOLING:
        season = f"{_SEASONS[home.sign]} at {degrees.text(outdoor, '.0f')} outdoors"
        return f"it seems to be {season}. Check the units. {_STAMPED_AT_END}"
    return None


def _stamped_at_end(logs: list[HomeLog], settings: FitSettings) -> list[bool]:
    """Whether each log's run times seem to be a row late. Raises InputError if many do, since then all are."""
    judged = "labels" not in settings.logs.model_fields_set
    late = [
        judged and not log.averaged and answers_early(log.temperature, _signed_duty(log, _row_times(log, "UTC")[2]))
        for log in logs
    ]
    if sum(late) > len(logs) / 3:
        raise InputError(
            f"In {sum(late):,} of {counted(len(logs), 'log')}, such as {logs[late.index(True)].device}, the room "
            f"answers the machine a row before it runs.\n{_STAMPED_AT_END}. If not, set logs.labels=start."
        )
    return late


def select(logs: list[HomeLog], stated: DeviceGroup, weather: Weather | None, settings: FitSettings) -> ChosenHomes:
    """The homes in the stated kind's season, or else in that in which they ran longer."""
    timezone, degrees = settings.site.site.timezone, Degrees(settings.site.site.temperature_unit)
    late = _stamped_at_end(logs, settings)
    if "kind" in stated.model_fields_set:
        sign = 1 if stated.kind == "heating" else -1
    else:
        sign = (
            1
            if sum(np.nansum(_signed_duty(log, _row_times(log, timezone)[2])) * log.step_seconds for log in logs) > 0
            else -1
        )
    homes, set_aside, other_days, without_setpoint = [], [], 0.0, 0
    for log, is_late in zip(logs, late, strict=True):
        home = _home(log, sign, weather, timezone)
        other_days += (np.isfinite(log.duty) & np.isnan(home.duty)).sum() * home.step_hours / 24
        early = f"its room answers the machine a row before it runs. {_STAMPED_AT_END}" if is_late else None
        if reason := early or _why_unusable(log, home, degrees):
            set_aside.append(SetAside(log.device, log.group, reason))
        elif np.isfinite(home.setpoint[home.usable]).mean() > 0.5:
            homes.append(home)
        else:
            homes.append(replace(home, setpoint=apparent_setpoint(home)))
            without_setpoint += 1
    return ChosenHomes(_SEASONS[sign], homes, set_aside, other_days, without_setpoint)


def too_little_error(set_aside: list[SetAside]) -> InputError:
    lines = [f"  {each.device}: {each.reason}." for each in set_aside[:_MOST_SHOWN]]
    if len(set_aside) > _MOST_SHOWN:
        lines.append(f"  And {counted(len(set_aside) - _MOST_SHOWN, 'more home')}.")
    need = (
        f"A fit needs at least {_LEAST_DAYS} days of one home in one season, in rows at most {LONGEST_STEP // 60} min "
        f"apart, with the outdoor temperature and {_LEAST_RUNS} starts of the machine. A week of 50 homes does well."
    )
    return InputError("\n".join(["The logs hold too little to fit:", *lines, need]))

"""The fitted groups against the fleet's meter, or without one against the logged homes' run time."""

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.estimation.fit.calibration import (
    SPAN_MINUTES,
    SPANS_A_DAY,
    LoggedSpans,
    calibrated_on_meter,
    logged_spans,
    replay,
    spans_to_simulate,
)
from tclcore.estimation.fit.group import resized
from tclcore.inputs.meter import Metered, read_meter
from tclcore.reader.reading import show_time
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.studies.fitting.one_group import GroupFit, calibrated_group
from tclcore.studies.fitting.result import TRAINING_SHARE, PowerCheck
from tclcore.window import Window

_LEAST_METER_DAYS = 2
# No house's machine draws less or more [kW].
_POSSIBLE_POWER = (0.2, 40.0)
# A meter that keeps one value for more spans than this is stuck.
_STUCK_SPANS = 8


def _usable_power(metered: Metered, logged: LoggedSpans, warnings: list[str]) -> FloatArray:
    """The meter [MW] in each span, NaN where it has nothing or stands still although the homes ran."""
    power = pd.Series(metered.power[np.asarray((logged.times - logged.times[0]) // pd.Timedelta(minutes=SPAN_MINUTES))])
    lasting = power.groupby((power.round(9).diff() != 0).cumsum()).transform("size")
    stuck_spans = max(_STUCK_SPANS, 2 * metered.interval_seconds / 60 / SPAN_MINUTES)
    wrong = (((lasting > stuck_spans) | (power <= 0)) & (logged.running[:, 0] > 0.02)).to_numpy()
    if wrong.any():
        warnings.append(
            f"{metered.source}: {wrong.sum() * SPAN_MINUTES / 60:g} h are left out, in which it stood still or at zero "
            f"while the homes ran; the first is at {show_time(logged.times[np.argmax(wrong)].timestamp())}."
        )
    return np.where(wrong, np.nan, power)


def _with_count_or_size(fleet: list[DeviceGroup], factor: float, counted: bool, source: str) -> list[DeviceGroup]:
    """The meter gives the product of the count and the machine's size. If the count is open, it takes the factor."""
    if not counted:
        counts = [int(np.clip(round(group.count * factor), 1, 10**9)) for group in fleet]
        pairs = zip(fleet, counts, strict=True)
        return [resized(group, group.count / count).model_copy(update={"count": count}) for group, count in pairs]
    for group in fleet:
        if not _POSSIBLE_POWER[0] <= group.rated_power <= _POSSIBLE_POWER[1]:
            raise InputError(
                f"{source}: by this meter each of {group.count:,} machines draws {group.rated_power:.3g} kW.\n"
                "Check fleet.count, which is the number of homes behind the meter, and the meter's unit."
            )
    return fleet


def _check(logged: LoggedSpans, measured: FloatArray, simulated: FloatArray, seen: int, metered: bool) -> PowerCheck:
    course = 100 * pd.DataFrame({"measured": measured, "simulated": simulated}, logged.times)
    error = float(((course.measured - course.simulated).iloc[seen:] ** 2).mean() ** 0.5)
    return PowerCheck(course, metered, logged.times[seen] if seen else None, error)


def with_meter(
    fits: list[GroupFit], settings: Settings, counted: bool, warnings: list[str]
) -> tuple[list[DeviceGroup], PowerCheck]:
    """The groups calibrated on the meter, and how a fit to the first part alone does on the rest.

    `counted` says whether the number of homes was given.
    """
    logged = logged_spans([home for fit in fits for home in fit.dynamics.homes], settings.site.timezone)
    spans = (logged.times[-1] - logged.times[0]) // pd.Timedelta(minutes=SPAN_MINUTES) + 1
    metered = read_meter(settings, Window(logged.times[0], 60 * SPAN_MINUTES, spans))
    if metered.reading.doubts:
        raise InputError(metered.reading.doubts[0])
    warnings.extend(metered.warnings)
    power = _usable_power(metered, logged, warnings)
    if (days := np.isfinite(power).sum() / SPANS_A_DAY) < 0.98 * _LEAST_METER_DAYS or not np.nansum(power) > 0:
        first, last = (show_time(time.timestamp()) for time in logged.times[[0, -1]])
        raise InputError(
            f"{metered.source}: it has power for {days:.1f} of the logs' days, {first} to {last}, "
            f"and a fit needs {_LEAST_METER_DAYS}.\n"
            "Give the meter for the same days, or leave it out."
        )
    kept = spans_to_simulate(logged, np.isfinite(power))
    logged, power = logged.take(kept), power[kept]
    fleet, factor = calibrated_on_meter([fit.group for fit in fits], logged, power)
    fleet = _with_count_or_size(fleet, factor, counted, metered.source)
    tested, seen = fleet, 0
    trained = [calibrated_group(fit.training, fit.stated, logged.timezone)[-1] for fit in fits if fit.training]
    if len(trained) == len(fits):
        seen = int(np.searchsorted(np.cumsum(np.isfinite(power)), TRAINING_SHARE * np.isfinite(power).sum()))
        before = np.arange(len(logged)) < seen
        tested, _ = calibrated_on_meter(trained, logged.take(before), power[before])
    simulated = np.sum([replay(group, logged).power for group in tested], axis=0)
    rated = sum(group.capacity for group in fleet)
    return fleet, _check(logged, power / rated, simulated / rated, seen, metered=True)


def without_meter(fit: GroupFit) -> PowerCheck:
    """The logged homes' share running against the simulated one."""
    return _check(fit.logged, fit.logged.running[:, 0], fit.run.running[:, 0], 0, metered=False)

"""When thermostats call a second stage or backup heat, and which homes have one."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tclcore.arrays import FloatArray
from tclcore.estimation.fit.cycles import switch_times
from tclcore.estimation.fit.home import Home

#: Where usual thermostats start and stop backup heat, in °C short of the setpoint.
PRIOR_BACKUP_START, PRIOR_BACKUP_STOP = 1.3, 0.3
# A thermostat that left its room this far beyond the others' threshold [°C] for so long [h] lacks the stage.
_SURE_MARGIN, _SURE_HOURS = 0.8, 0.5
# Installers seldom lock backup heat out below this outdoor temperature [°C].
_LOWEST_LOCKOUT = 0.0


@dataclass(frozen=True)
class StageUse:
    """How a group's homes use one stage. Shortfalls are from the setpoint, towards discomfort [°C]."""

    share: float
    """Of the homes that have it."""
    start: float
    stop: float
    """The shortfalls at which it starts and stops."""
    seen: bool
    """Whether it ever ran. If not, the rest is assumed."""


NO_STAGE = StageUse(0.0, 0.0, 0.0, seen=False)


def _shortfall(home: Home) -> FloatArray:
    return home.sign * (home.setpoint - home.temperature)


def _lasting_shortfall(home: Home) -> float:
    """The largest shortfall that lasted longer than a thermostat would wait, in weather that allows any stage."""
    allowed = (home.duty > 0.5) & ((home.outdoor < _LOWEST_LOCKOUT) | (home.sign < 0))
    shortfall = np.nan_to_num(_shortfall(home)) * allowed
    return float(sliding_window_view(shortfall, round(_SURE_HOURS / home.step_hours) + 1).min(axis=1).max())


def _thresholds(home: Home, duty: FloatArray) -> tuple[float, float, int]:
    """The shortfalls at which one home's stage starts and stops, and how often both were seen."""
    times, to_on = switch_times(duty)
    shortfall, row = _shortfall(home), times.astype(int)
    peak = np.maximum(shortfall[row], shortfall[np.minimum(row + 1, len(home) - 1)])
    at_switch = np.interp(times - 0.5 * home.averaged, np.arange(len(home)), shortfall)
    starts, stops = peak[to_on & np.isfinite(peak)], at_switch[~to_on & np.isfinite(at_switch)]
    if not (count := min(len(starts), len(stops))):
        return 0.0, 0.0, 0
    # A change of setpoint jumps past the threshold, so the smaller shortfalls are nearer to it.
    return float(np.quantile(starts, 0.1)), float(np.median(stops)), count


def _use_of(homes: list[Home], duties: list[FloatArray]) -> StageUse | None:
    """None if the stage never ran. A home that lists it but never needed it is taken to be like the others."""
    ran = np.array([np.nansum(duty) > 0 for duty in duties])
    if not ran.any():
        return None
    starts, stops, counts = np.transpose([_thresholds(home, duty) for home, duty in zip(homes, duties, strict=True)])
    start, stop = PRIOR_BACKUP_START, PRIOR_BACKUP_STOP
    if counts.any():
        start, stop = (float(np.average(each, weights=np.sqrt(counts))) for each in (starts, stops))
    listed = np.array([np.isfinite(duty).any() for duty in duties])
    lacking = listed & ~ran & (np.array([_lasting_shortfall(home) for home in homes]) > start + _SURE_MARGIN)
    return StageUse(float(listed.mean() * ran.sum() / (ran | lacking).sum()), start, stop, seen=True)


def second_stage_use(homes: list[Home]) -> StageUse:
    """A second stage is called within days, so if it never ran in any home there is none."""
    return _use_of(homes, [home.second_stage for home in homes]) or NO_STAGE


def backup_use(homes: list[Home]) -> StageUse:
    """Backup heat may rest for a month, so homes whose logs list it have it, unless they needed it in vain."""
    if use := _use_of(homes, [home.backup for home in homes]):
        return use
    endured = np.array([_lasting_shortfall(home) for home in homes if np.isfinite(home.backup).any()])
    if not len(endured := endured[endured <= PRIOR_BACKUP_START + _SURE_MARGIN]):
        return NO_STAGE
    start = float(np.maximum(endured, PRIOR_BACKUP_START).mean())
    return StageUse(len(endured) / len(homes), start, PRIOR_BACKUP_STOP, seen=False)


def backup_lockout(homes: list[Home], use: StageUse) -> float | None:
    """The outdoor temperature [°C] above which backup heat never ran, if rooms were short enough to call it there."""
    if not use.seen:
        return None
    warmest = max(np.nanmax(home.outdoor[home.backup > 0], initial=-np.inf) for home in homes)
    users = [home for home in homes if np.nansum(home.backup) > 0]
    hours = sum(np.sum((home.outdoor > warmest) & (_shortfall(home) > use.start)) * home.step_hours for home in users)
    return float(np.ceil(warmest)) if np.isfinite(warmest) and hours >= _SURE_HOURS else None

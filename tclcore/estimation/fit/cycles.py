"""When the machine switched, which a log gives only as run time in each row."""

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.estimation.fit.home import Home, lagged, mean_decay

_SLICE_SECONDS = 30
# A row is taken as wholly on or off within this share, since clocks jitter.
_NEARLY = 0.015


def switches_in_rows(duty: FloatArray) -> tuple[BoolArray, FloatArray]:
    """Whether each row begins with the machine on, and the share of it that passes before a switch (1 if none does).

    A row that ran in part is taken to hold one switch, which is exact while runs and rests outlast a row.
    """
    duty, rows = np.nan_to_num(duty), np.arange(len(duty))
    whole = (duty < _NEARLY) | (duty > 1 - _NEARLY)
    last_whole = np.maximum.accumulate(np.where(whole, rows, 0))
    begins_on = (duty[last_whole] > 0.5) ^ (~whole & ((rows - last_whole) % 2 == 0))
    return begins_on, np.where(whole, 1.0, np.where(begins_on, duty, 1 - duty))


def switch_times(duty: FloatArray) -> tuple[FloatArray, BoolArray]:
    """When each switch came [rows from the start], and whether it was to on. Those beside a gap are left out."""
    begins_on, share = switches_in_rows(duty)
    ends_on, known = begins_on ^ (share < 1), np.isfinite(duty)
    inside = np.flatnonzero((share < 1) & known & np.roll(known, 1))
    between = np.flatnonzero((begins_on[1:] != ends_on[:-1]) & known[1:] & known[:-1]) + 1
    times, to_on = np.r_[inside + share[inside], between], np.r_[ends_on[inside], begins_on[between]]
    order = np.argsort(times)
    return times[order], to_on[order]


def felt_run(home: Home, duty: FloatArray, lag_minutes: float) -> FloatArray:
    """The hours of `duty` that the logged temperature has felt so far, indexed [row, even slice of the row]."""
    slices = max(2, round(home.step_seconds / _SLICE_SECONDS))
    if not duty.any():
        return np.zeros((len(duty), slices))
    begins_on, share = switches_in_rows(duty)
    before_switch = np.clip(share[:, None] * slices - np.arange(slices), 0, 1)
    on = np.where(begins_on[:, None], before_switch, 1 - before_switch).ravel()
    lag = max(lag_minutes, 1e-6) * 60 * slices / home.step_seconds
    felt = on + (lagged(on, lag) - on) * mean_decay(lag)
    total = np.r_[0, np.cumsum(felt)] * home.step_hours / slices
    if home.averaged:
        total = np.convolve(np.pad(total, (0, slices), "edge"), np.r_[0.5, np.ones(slices - 1), 0.5] / slices, "valid")
    return total[:-1].reshape(-1, slices)

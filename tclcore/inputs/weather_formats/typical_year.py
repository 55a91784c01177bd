"""A typical year, whose months come from different years, moved to the years of a plan."""

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray, IntArray
from tclcore.reader.reading import Reading
from tclcore.reader.times.stamps import DAY, midnights
from tclcore.reader.times.wall import WallTimes
from tclcore.window import Window


def _calendar(wall: WallTimes) -> tuple[IntArray, pd.DatetimeIndex]:
    rows = np.flatnonzero(~np.isnan(wall.seconds))
    return rows, pd.DatetimeIndex(wall.day[rows].astype(np.int64).astype("datetime64[s]"))


def is_typical_year(wall: WallTimes, declared: bool) -> bool:
    """Whether no moment of the year comes twice, and the format says so or the months run on as years jump."""
    if wall.frame != "dated":
        return False
    rows, dates = _calendar(wall)
    moments = np.asarray(dates.month * 32 + dates.day) * 2 * DAY + wall.clock[rows]
    if declared:
        return rows.size > 0 and len(np.unique(moments)) == len(np.unique(wall.seconds[rows]))
    return bool((np.diff(moments) > 0).all() and (np.diff(dates.year) != 0).sum() >= 2)


def in_years_of(wall: WallTimes, window: Window, reading: Reading) -> tuple[IntArray, FloatArray]:
    """The rows to repeat, and their days [s] in each year that the window touches."""
    rows, dates = _calendar(wall)
    month, day = np.asarray(dates.month, float), np.asarray(dates.day, float)
    margin = pd.Timedelta(days=2)
    leap_day = (month == 2) & (day == 29)
    if not leap_day.any():
        stand_in = np.flatnonzero((month == 2) & (day == 28))
        rows, month = np.r_[rows, rows[stand_in]], np.r_[month, month[stand_in]]
        day = np.r_[day, day[stand_in] + 1]
        touched = pd.date_range((window.start - margin / 4).floor("D"), window.reach + margin / 4, freq="D")
        if stand_in.size and ((touched.month == 2) & (touched.day == 29)).any():
            reading.warn("the typical year has no 29 February, so 28 February stands in for it.")
    years = range((window.start - margin).year, (window.reach + margin).year + 1)
    days: FloatArray = np.concatenate([midnights(np.full(len(rows), float(year)), month, day) for year in years])
    exists = ~np.isnan(days)
    reading.note("year", "a typical year, which answers for any year")
    return np.tile(rows, len(years))[exists], days[exists]

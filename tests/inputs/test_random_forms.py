"""Series written in random forms read back."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

ZONES = ("UTC", "America/New_York", "Europe/Berlin", "Australia/Sydney", "Asia/Kolkata")
# Days after the 12th, so that the order of day and month is settled; four have a change of the clocks.
DAYS = ("2026-07-15", "2026-03-28", "2026-10-24", "2021-03-13", "2004-10-30", "2027-12-31", "2028-02-28")
STAMPS = (
    *(("%Y-%m-%dT%H:%M:%S%z",), ("%Y-%m-%d %H:%M",), ("%m/%d/%Y %I:%M %p",), ("%d/%m/%Y %H:%M:%S",)),
    *(("%d.%m.%y %H:%M",), ("%d %b %Y %H:%M",), ("%Y%m%d%H%M",), ("%Y/%m/%d", "%H:%M"), ("%B %d, %Y", "%I:%M %p")),
    ("%Y", "%m", "%d", "%H", "%M"),
)
TIME_NAMES = {1: ["Timestamp"], 2: ["Date", "Time"], 5: ["Year", "Month", "Day", "Hour", "Minute"]}


def written(seed):
    """A file, the settings that it needs, and the start, step and MW that it holds."""
    pick = random.Random(seed)
    zone, minutes, labels = pick.choice(ZONES), pick.choice((15, 30, 60)), pick.choice(("start", "end", "instant"))
    times = pd.date_range(f"{pick.choice(DAYS)}T12:00Z", periods=30 * 60 // minutes, freq=f"{minutes}min")
    unit, per_megawatt = pick.choice((("MW", 1), ("kW", 1e3), ("MWh", minutes / 60), ("kWh", 1e3 * minutes / 60)))
    numbers = np.round(np.random.default_rng(seed).uniform(-20, 90, len(times)) * per_megawatt, 2)
    marks = str.maketrans(dict(zip(",.", pick.choice(((",", "."), (".", ","), ("", "."), (" ", ","))), strict=True)))
    stamp = pick.choice(STAMPS)
    labelled = (times + pd.Timedelta(minutes=minutes * (labels == "end"))).tz_convert(zone)
    rows = [
        [*(time.strftime(part) for part in stamp), f"{number:,.2f}".translate(marks), "ok"]
        for time, number in zip(labelled, numbers, strict=True)
    ][:: pick.choice((1, -1))]
    name = pick.choice(("Power", "net  load", "Nachfrage Süd"))
    head = pick.choice(([f"{name} ({unit})"], [f"{name} [{unit}]"], [f"{name}_{unit}"], [name, unit]))
    header = [[*TIME_NAMES[len(stamp)], head[0], "Status"], *([*[""] * len(stamp), cell, ""] for cell in head[1:])]
    header[0][: len(stamp)] = map(pick.choice((str, str.upper, str.lower)), header[0][: len(stamp)])
    order = pick.sample(range(len(rows[0])), len(rows[0]))
    padding = [""] * pick.choice((0, 2))
    table = [[row[index] for index in order] + padding for row in header + rows]
    table.insert(pick.randrange(2, len(table)), [])
    titles = pick.choice(([], [["Grid request, final"], []], [["Area", "7"], ["Exported", "2026-01-01 09:00"]]))
    text = io.StringIO()
    quoting = pick.choice((csv.QUOTE_MINIMAL, csv.QUOTE_ALL))
    line_end = pick.choice(("\n", "\r\n"))
    csv.writer(text, delimiter=pick.choice(",;\t"), quoting=quoting, lineterminator=line_end).writerows(titles + table)
    content = text.getvalue().encode(pick.choice(("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    return content, {"timezone": zone, "labels": labels}, times[0], minutes * 60, numbers / per_megawatt


@pytest.mark.parametrize("seed", range(80))
def test_a_series_in_a_random_form_reads_back(request_from, seed):
    content, keys, start, step, power = written(seed)
    request = request_from(content, start, steps=len(power), step=step, kind="deviation", **keys)
    assert request.power == pytest.approx(power)
    assert not request.warnings

"""Damaged tables end in a result or a clear error, and soon. FUZZ_ROUNDS sets how many rounds are tried."""

import faulthandler
import os
import random
import re
import sys

import numpy as np
import pandas as pd
import pytest

from tclcore.errors import InputError
from tclcore.inputs.meter import read_meter
from tclcore.inputs.price import read_price
from tclcore.inputs.request import read_request
from tclcore.inputs.telemetry import read_telemetry
from tclcore.inputs.weather import read_weather
from tclcore.window import Window
from tests.inputs.test_events import ENDS
from tests.inputs.test_weather_files import FORMATS
from tests.reader.test_stated_times import LONG_DAYS, STATED
from tests.reader.test_tables import SAME

SPLINTERS = (b",", b";", b"\n", b'"', b"\t", b" ", b"-", b":", b".", b"0", b"9" * 12, b"e99", b"\xff", b"[", b"null")
CELLS = (
    *("", "0", "-1", "25", "24:00", "99:99", "1e308", "-1e308", "inf", "nan", "1e-300", "9" * 400, "true", "Y", "PT0S"),
    *("0001-01-01", "9999-12-31T23:59Z", "2026-02-30", "2026-11-01 01:30", "2026-03-08 02:30", "1800-01-01 00:00"),
    *("12:00 - 11:00", "start", "end", "time", "hour", "duration (h)", "DSTFlag", "MW", "²", "٣", "/Date(-1)/", "$"),
)


def with_damaged_bytes(content, pick):
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(pick.choice((1, 1, 2, 5))):
        at = pick.randrange(len(content) + 1)
        other = pick.randrange(len(content) + 1)
        length, insert = pick.choice(
            (
                (1, bytes([pick.randrange(256)])),
                (pick.choice((0, 1, 4)), pick.choice(SPLINTERS)),
                (pick.choice((1, 3, 20, len(content))), b""),
                (0, content[other : other + 40]),
            )
        )
        content[at : at + length] = insert
    return bytes(content)


def with_damaged_cells(content, pick):
    """Rows dropped, doubled or shuffled, and single cells or a whole column replaced."""
    lines = [re.split(r"([,;\t|])", line) for line in content.splitlines()]
    for _ in range(pick.choice((1, 1, 2, 3))):
        row, cell, harm = pick.randrange(len(lines)), pick.choice(CELLS), pick.randrange(7)
        at = pick.randrange(0, len(lines[row]), 2)
        if harm == 0:
            lines = lines[: row + 1]
        elif harm == 1:
            lines.insert(pick.randrange(len(lines) + 1), list(lines[row]))
        elif harm == 2:
            lines[1:] = pick.sample(lines[1:], len(lines) - 1)
        else:
            for line in lines[1:] if harm == 3 else [lines[row]]:
                line[at : at + 1] = [cell]
    return "\n".join(map("".join, lines))


TELEMETRY = (
    "device,group,time,temperature (F),mode,minutes_since_switch,setpoint\n"
    "a,ac,2026-07-15T16:00Z,70.5,on,3,70\nb,ac,2026-07-15T15:59Z,69,off,,68\na,ac,2026-07-15T15:55Z,71,idle,12,72\n"
)
TIMED = (
    "Date;Hour Ending;MW\n07/15/2026;13;1,5\n07/15/2026;14;2\n",
    "time,MW\n12:00,1\n13:00,2\n18:00,3\n",
    "start,end,kWh\n2026-07-15 12:00,2026-07-15 13:00,1\n2026-07-15 13:00,2026-07-15 14:00,2\n",
    "time (s),MW\n0,1\n3600,2\n",
    "time,MW\n1784131200,1\n1784134800,2\n",
    "Load 07/15/2026,12:00,13:00,14:00\nMW,1,2,3\n",
)
PRICES = "date,hour ending,node,LMP ($/MWh),DSTFlag\n2026-07-15,13:00,A,-5.5,N\n2026-07-15,14:00,A,4000,N\n"
ZONE = {"timezone": "America/New_York"}
SUMMER, AUTUMN = (Window(pd.Timestamp(start), 3600, 2, 1) for start in ("2026-07-15T16:00Z", "2026-11-01T06:00Z"))
SERIES = [(text, {}) for text in (*SAME.values(), *TIMED, *ENDS.values())] + list(STATED.values())
#: The section, a sound file, its settings, the window, and whether the result may have gaps.
CASES = [
    *(("request", text, keys, SUMMER, False) for text, keys in SERIES),
    *(("request", text, keys | {"gaps": "free"}, SUMMER, True) for text, keys in SERIES),
    *(("meter", text, keys, SUMMER, True) for text, keys in SERIES),
    *(("request", text, keys, AUTUMN, False) for text, keys in LONG_DAYS.values()),
    *(("weather", text, {}, SUMMER, False) for text in FORMATS.values()),
    *[("price", PRICES, {}, SUMMER, False)] * 5,
    *[("state", TELEMETRY, {"max_unusable_percent": 70}, SUMMER, False)] * 10,
]
READERS = {
    "request": lambda settings, window: read_request(settings, window).power,
    "meter": lambda settings, window: read_meter(settings, window).power,
    "price": lambda settings, window: read_price(settings, window).price,
    "weather": lambda settings, window: read_weather(settings, window).temperature,
    "state": lambda settings, _: read_telemetry(settings).groups["ac"].temperature,
}


@pytest.fixture(autouse=True)
def no_hang():
    """A regular expression that runs away ignores signals, so only the watchdog thread can end it."""
    faulthandler.dump_traceback_later(300, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_ROUNDS", "3"))))
def test_random_damage_ends_in_a_result_or_a_clear_error(settings_for, seed):
    pick = random.Random(seed)
    for section, content, keys, window, gaps in CASES:
        damage = (
            pick.choice((with_damaged_bytes, with_damaged_cells)) if isinstance(content, str) else with_damaged_bytes
        )
        settings = settings_for(section, damage(content, pick), **ZONE | keys)
        try:
            values = READERS[section](settings, window)
        except InputError as error:
            assert ".dat" in str(error)
        else:
            assert values.size
            assert (np.isfinite(values) | (gaps & np.isnan(values))).all()

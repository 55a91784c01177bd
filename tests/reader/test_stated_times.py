"""Times that the settings spell out, and the day that has 25 hours."""

import pytest

from tclcore.errors import InputError
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings

NEW_YORK = {"timezone": "America/New_York"}


def two_hours(header, first, second, **keys):
    return f"{header},MW\n{first},40\n{second},60\n", keys


#: 40 and 60 MW from noon in New York on 2026-07-15.
STATED = {
    "year, day, clock": two_hours(
        "a,b,c", "2026,196,1200", "2026,196,1300", time_column=["a", "b", "c"], time_format="%Y %j %H%M"
    ),
    "one odd column": two_hours("when", "15~Jul~26 at 12h", "15~Jul~26 at 13h", time_format="%d~%b~%y at %Hh"),
    "bars within": two_hours("t", "15|07|26|12", "15|07|26|13", time_format="%d|%m|%y|%H", delimiter=","),
    "weeks": two_hours("t", "2026-W29-3 12", "2026-W29-3 13", time_column="t", time_format="%G-W%V-%u %H"),
    "offset": two_hours("t", "1800+0200@150726", "1900+0200@150726", time_format="%H%M%z@%d%m%y"),
    "date beside an hour": two_hours("day,hour", "196/2026,12", "196/2026,13", time_column="day", time_format="%j/%Y"),
    "times of day": two_hours("t", "12 o'clock", "13 o'clock", time_format="%H o'clock"),
    "list alone": two_hours(
        "made,a,b", "2026-01-01 09:00,2026-07-15,12:00", "2026-01-01 10:00,2026-07-15,13:00", time_column=["a", "b"]
    ),
    "list of parts": two_hours(
        "time,yr,mo,dy,hr", "5,2026,7,15,12", "6,2026,7,15,13", time_column=["yr", "mo", "dy", "hr"]
    ),
    "list of digits": two_hours("a,b", "20260715,1200", "20260715,1300", time_column=["a", "b"]),
    "both ends": two_hours(
        "start,end", "26.196.12,26.196.13", "26.196.13,26.196.14", time_column="start", time_format="%y.%j.%H"
    ),
    "dates from .NET": (
        r'[{"t": "\/Date(1784131200000-0400)\/", "MW": 40}, {"t": "/Date(1784134800000)/", "MW": 60}]',
        {},
    ),
    "days across, after other columns": (
        "type,Hour Beginning,2026-07-14,2026-07-15\nD,12,1,40\nD,13,2,60\nD,14,3,80\nEnd of report\n",
        {"unit": "MW"},
    ),
}


@pytest.mark.parametrize("form", STATED)
def test_stated_times(request_from, form):
    text, keys = STATED[form]
    request = request_from(text, **NEW_YORK | keys)
    assert (request.power.tolist(), request.warnings) == ([40, 60], ())


def test_a_clock_that_lost_its_zeros_or_reaches_24(weather_from):
    clocks = {"195,2330": 20, "195,2400": 21, "196,30": 22, "196,100": 23, "196,130": 24}
    text = "a,b,c,temperature (C)\n" + "".join(f"2026,{clock},{value}\n" for clock, value in clocks.items())
    keys = {"time_column": ["a", "b", "c"], "time_format": "%Y %j %H%M", "timezone": "UTC"}
    assert weather_from(text, "2026-07-14T23:30Z", 5, 1800, **keys).temperature == pytest.approx([20, 21, 22, 23, 24])


def test_telemetry_takes_them_too(telemetry_from):
    text = "d,t,temperature,mode\n196/26,930,21,on\n"
    with pytest.raises(InputError, match=r"line 2: '196/26 930'(?s:.*)state\.time_format"):
        telemetry_from(text, time_column=["d", "t"], time_format="%Y-%j %H%M")
    found = telemetry_from(text, time_column=["d", "t"], time_format="%j/%y %H%M", timezone="UTC")
    assert found.time.isoformat() == "2026-07-15T09:30:00+00:00"


def test_a_list_may_come_from_the_command_line():
    settings = with_overrides(Settings(), ['weather.time_column=["a", "b"]', "request.time_column=[s]"])
    assert (settings.weather.time_column, settings.request.time_column) == (("a", "b"), "[s]")


@pytest.mark.parametrize("form", ["%Q", "%Y %Y %j", "%d/%m %H:%M", "%Y-%m", "%I:%M", "%H %Z", "yyyy-mm-dd", "%H%"])
def test_a_format_that_would_mislead_is_refused(form):
    with pytest.raises(InputError, match="time_format"):
        with_overrides(Settings(), {"request.time_format": form})


@pytest.mark.parametrize("form", ["year, day, clock", "one odd column", "weeks", "date beside an hour"])
def test_the_refusal_names_the_way_out(request_from, form):
    with pytest.raises(InputError, match=r"request\.time_column(?s:.*)request\.time_format"):
        request_from(STATED[form][0], **NEW_YORK)


def long_day(header, rows, **keys):
    return f"date,{header}\n" + "".join(f"2026-11-01,{row}\n" for row in rows), keys


def flagged(name, second, others, first=None):
    rows = [f"02:00,{second},3", f"01:00,{first or others},1", f"03:00,{'N' if first else others},4"]
    return long_day(f"hour ending,{name},MW", [*rows, f"02:00,{first or others},2"], labels="end")


LATER = [f"{hour},{hour + 1}" for hour in range(3, 25)]
#: Each hour of 2026-11-01 in New York holds its own count from midnight.
LONG_DAYS = {
    "25 in place": long_day("hour ending,MW", ["1,1", "2,2", "25,3", *LATER]),
    "25 in place, newest first": long_day("HE,MW", ["1,1", "2,2", "25,3", *LATER][::-1]),
    "25 last, by the setting": long_day("hour,MW", ["1,1", "2,2", *LATER, "25,3"], hour_numbers="clock"),
    "25 last, by the spring": long_day(
        "hour,MW", ["1,1", "2,2", *LATER, "25,3" + "".join(f"\n2026-03-08,{h},9" for h in range(1, 25) if h != 3)]
    ),
    "25 with intervals": long_day(
        "hour,interval,MW", [f"{h},{i},{v}" for h, v in ((1, 1), (2, 2), (25, 3), (3, 4)) for i in (1, 2, 3, 4)]
    ),
    "25 across": (
        f"date,{','.join(f'HE{h}' for h in range(1, 26))}\n2026-11-01,1,2,{','.join(map(str, range(4, 26)))},3\n",
        {"unit": "MW", "hour_numbers": "clock"},
    ),
    "counted": long_day("hour,MW", [f"{h},{h}" for h in range(1, 26)], hour_numbers="counted"),
    "counted, in part": long_day("hour,MW", [f"{h},{h}" for h in range(1, 6)], hour_numbers="counted"),
    "flag": flagged("DSTFlag", "Y", "N"),
    "flag, spelt out": flagged("Repeated Hour Flag", "true", "false"),
    "flag, a cross": flagged("is_repeat", "X", ""),
    "25 in place, labelled": long_day("hour ending,MW", ["1,1", "2,2", "25,3", *LATER], labels="end"),
    "summer time": flagged("is_dst", "N", "N", first="Y"),
}


@pytest.mark.parametrize("form", LONG_DAYS)
def test_the_repeated_hour_is_placed(request_from, form):
    text, keys = LONG_DAYS[form]
    request = request_from(text, "2026-11-01T04:00Z", steps=4, **NEW_YORK | keys)
    assert (request.power.tolist(), request.warnings) == ([1, 2, 3, 4], ())


def test_hour_25_is_the_repeat_of_whichever_hour_the_zone_repeats(request_from):
    text = "date,hour,MW\n" + "".join(f"2026-10-25,{h},{v}\n" for v, h in enumerate((1, 2, 3, 25, 4), 1))
    assert request_from(text, "2026-10-24T22:00Z", steps=5, timezone="Europe/Paris").power.tolist() == [1, 2, 3, 4, 5]


def test_hour_25_that_could_be_either_is_doubted_on_its_day_alone(request_from):
    text = LONG_DAYS["counted"][0] + "".join(f"2026-11-02,{hour},1\n" for hour in range(1, 25))
    assert "request.hour_numbers" in request_from(text, "2026-11-01T08:00Z", **NEW_YORK).warnings[0]
    assert not request_from(text, "2026-11-02T20:00Z", **NEW_YORK).warnings


def test_a_flag_settles_the_time_of_telemetry(telemetry_from):
    found = telemetry_from("time,repeated_hour,temperature,mode\n2026-11-01 01:30,1,21,on", **NEW_YORK)
    assert found.time.isoformat() == "2026-11-01T06:30:00+00:00"

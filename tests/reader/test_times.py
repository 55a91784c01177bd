"""Dates, zones and the changes of the clocks."""

import pandas as pd
import pytest

from tclcore.errors import InputError

NEW_YORK = {"timezone": "America/New_York"}
UTC = {"timezone": "UTC"}


def table(header, *times):
    return "\n".join([f"{header};MW", *(f"{time};{number}" for number, time in enumerate(times, 1))])


@pytest.mark.parametrize(
    ("header", "first", "second", "keys"),
    [
        ("time", "2026-07-15 12:00:00.000-04:00", "2026-07-15T22:30+0530", {}),
        ("time", "7/15/26 12:00 PM EDT", "7/15/26 1:00 p.m. EDT", {}),
        ("time", "Wed, 15 Jul 2026 16:00:00 GMT", "Wednesday, July 15, 2026 5 PM UTC", {}),
        ("time", "15JUL2026:16:00:00", "15-Jul-26 17:00", UTC),
        ("time", "15. Juli 2026 18:00 Uhr", "15 juillet 2026 19h00", {"timezone": "Europe/Paris"}),
        ("time", "2026-07-15 12:00 America/New_York", "2026-07-15T13:00-04:00[America/New_York]", {}),
        ("time", "20260715T160000Z", "20260715T1700Z", {}),
        ("period", "2026-07-15T16", "2026-07-15T17", UTC),
        ("time", "202607151600", "202607151700", UTC),
        ("time", "2026071516", "2026071517", UTC),
        ("time", "1784131200", "1784134800", NEW_YORK),
        ("timestamp (ms)", "1784131200000", "1784134800000", {}),
        ("time", "46218.66667", "46218.70833", UTC),
        ("time", "26/07/15 16:00", "26/07/15 17:00", {"date_order": "year-first", **UTC}),
        ("time", "2026-07-15 24:00", "2026-07-16 01:00", {"timezone": "Asia/Shanghai"}),
        ("time", "7/16/2026 12:00 AM CST", "7/16/2026 1:00 AM CST", {"timezone": "Asia/Shanghai"}),
        ("time", "2026-07-16", "2026-07-16 01:00", {"timezone": "Etc/GMT-8"}),
        ("Time (UTC-4)", "2026-07-15 12:00", "2026-07-15 13:00", {}),
        ("Time zone: UTC\ntime", "2026-07-15 16:00", "2026-07-15 17:00", {}),
        ("MTU (CET/CEST)", "15.07.2026 18:00 - 15.07.2026 19:00", "15.07.2026 19:00 - 15.07.2026 20:00", {}),
        ("Time Stamp;Time Zone", "07/15/2026 12:00;EDT", "07/15/2026 13:00;EDT", {}),
        ("local;time_utc", "2026-07-15 12:00;2026-07-15 16:00", "2026-07-15 13:00;2026-07-15 17:00", {}),
        ("issued;valid", "2026-07-15T01:00Z;2026-07-15T16:00Z", "2026-07-15T02:00Z;2026-07-15T17:00Z", {}),
        ("Date;Time", "15/07/2026;16:00-17:00", "15/07/2026;17:00-18:00", UTC),
        ("Date;Time", "20260715;16:00", "20260715;17:00", UTC),
        ("Date;Time", "2026-07-15;1600", "2026-07-15;1700", UTC),
        ("Date;Hour Ending", "2026-07-15;13", "2026-07-15;14", {"labels": "end", **NEW_YORK}),
        ("Year;Month;Day;Hour;Minute", "2026;7;15;16;0", "2026;7;15;17;0", UTC),
        ("Year;Month;Day;Hour", "2026;Jul;15;16", "2026;July;15;17", UTC),
        ("Year;m;d;Time", "2026;7;15;16:00", "2026;7;15;17:00", UTC),
        ("year;doy;hour", "2026;196;16", "2026;196;17", UTC),
        ("Date;Time;AM/PM", "2026-07-15;12:00;PM", "2026-07-15;1:00;PM", NEW_YORK),
        ("Date;Time", "20260715;160000", "20260715;170000", UTC),
        ("Date;Time", "46218;0.666667", "46218;0.708333", UTC),
        ("Date;Time", "15.07.2026;21.30", "15.07.2026;22.30", {"timezone": "Asia/Kolkata"}),
        ("Date;Hour", "2026-07-15;21.5", "2026-07-15;22.5", {"timezone": "Asia/Kolkata"}),
        ("Date;Hours", "2026-07-15;16 - 17", "2026-07-15;17 - 18", UTC),
        ("Date;Hour", "2026-07-15;HE17", "2026-07-15;HE18", {"labels": "end", **UTC}),
        ("Date;Hr_End", "2026-07-15T00:00Z;13", "2026-07-15T00:00Z;14", {"labels": "end", **NEW_YORK}),
        ("Date;Heure", "mercredi 15 juillet 2026;16h00", "mercredi 15 juillet 2026;17h00", UTC),
        ("Time;Date", "16:00;2026-07-15", "17:00;2026-07-15", UTC),
        ("time", "16:00 15/07/2026", "17:00 15/07/2026", UTC),
        ("time", "2026-07-15 12:00-13:00", "2026-07-15 13:00-14:00", NEW_YORK),
        ("x", "1784131200000", "1784134800000", {}),
        ("time (Etc/GMT+4)", "2026-07-15 12:00", "2026-07-15 13:00", {}),
        ("time (UTC+5.5)", "2026-07-15 21:30", "2026-07-15 22:30", {}),
        ("time (ET)", "2026-07-15 12:00", "2026-07-15 13:00", {}),
        ("time (GMT/BST)", "2026-07-15 17:00", "2026-07-15 18:00", {"timezone": "Europe/London"}),
        ("time (UTC+1/UTC+2)", "2026-07-15 18:00", "2026-07-15 19:00", {"timezone": "Europe/Berlin"}),
        ("time;UTC offset", "2026-07-15 18:00;2", "2026-07-15 19:00;2", {}),
        ("Datum;von;Zeitzone von", "15.07.2026;16:00;UTC", "15.07.2026;17:00;UTC", {"timezone": "Europe/Berlin"}),
        ("Date;Hour;Period", "2026-07-15;16;1", "2026-07-15;17;2", UTC),
        ("Seconds since start", "0", "3600", {}),
        ("time", "12:00", "13:00", {}),
        ("time", "16:00Z", "17:00Z", {}),
        ("hour", "12", "13", {}),
        ("time (s)", "0", "3600", {}),
        ("elapsed_hr", "0", "1", {}),
        ("minute", "0", "60", {}),
        ("Elapsed", "0:00:00", "1:00:00", {}),
        ("time", "0:00", "60:00", {"elapsed_unit": "minutes"}),
        ("time", "0", "60", {"elapsed_unit": "minutes"}),
    ],
)
def test_ways_to_write_the_same_two_hours(request_from, header, first, second, keys):
    request = request_from(table(header, first, second), steps=4, step=1800, **keys)
    assert request.power == pytest.approx([1, 1, 2, 2])
    assert not request.warnings


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table("time", "2026-07-15 16:00", "2026-07-15 17:00"), {}, r"line 2: .* has no zone(?s:.*)request.timezone"),
        (table("time", "2026-07-15T16:00Z", "2026-07-15 17:00"), {}, "line 3: .* has no zone"),
        (table("time", "2026-07-15 16:00 IST", "2026-07-15 17:00 IST"), {}, "'IST' .* is unknown"),
        (table("time", "07/08/2026 16:00", "07/08/2026 17:00"), UTC, "request.date_order"),
        (table("time", "2026-07-15T16:00Z", "2026-07-32T17:00Z"), {}, "line 3: .* is not a date and time"),
        (table("time", "2026-07-15T16:00Z", "2026-07-15T16:75Z"), {}, "line 3"),
        (table("time", "2026-07-15T16:00Z", "", "2026-07-15T18:00Z"), {}, "line 3"),
        (table("time", "0", "2"), {}, "request.elapsed_unit"),
        (table("a;b", "2026-07-15 16:00;2026-07-15 12:00", "2026-07-15 17:00;2026-07-15 13:00"), UTC, "time_column"),
        (table("time", "2026-07-15T16:00Z"), {}, "only one time"),
        (table("time", "14:00", "15:00"), {}, "read as times of day"),
        (table("Date;Time", "3-Jan;12:00", "3-Jan;13:00"), {}, "'3-Jan' in 'Date' is not a full date"),
        (table("month;day;hour", "1;3;12", "1;3;13"), {}, "not a full date"),
        (table("time;utc_offset", "2026-07-15 12:00;-240", "2026-07-15 13:00;-240"), {}, "'-240' .* is unknown"),
        (table("Date;Hour;Interval", "2026-07-15;16;1", "2026-07-15;16;2"), UTC, "from 0 or from 1"),
    ],
)
def test_refusals(request_from, text, keys, message):
    with pytest.raises(InputError, match=message):
        request_from(text, **keys)


@pytest.mark.parametrize(
    ("header", "times", "keys", "start"),
    [
        ("time", ("07/08/2026 16:00", "07/08/2026 17:00"), {"date_order": "day-first"}, "2026-08-07T16:00Z"),
        ("time", ("07/08/2026 16:00", "07/08/2026 17:00"), {"date_order": "month-first"}, "2026-07-08T16:00Z"),
        ("time (dd/mm/yyyy)", ("07/08/2026 16:00", "07/08/2026 17:00"), {}, "2026-08-07T16:00Z"),
        ("time", ("07/08/2026 23:00", "08/08/2026 00:00"), {}, "2026-08-07T23:00Z"),
        ("time", ("07/08/2026 23:00", "07/09/2026 00:00"), {}, "2026-07-08T23:00Z"),
        ("time", ("07.08.2026 16:00", "07.08.2026 17:00"), {}, "2026-08-07T16:00Z"),
        ("time", ("07/07/2026 16:00", "07/07/2026 17:00"), {}, "2026-07-07T16:00Z"),
    ],
)
def test_what_settles_the_order_of_day_and_month(request_from, header, times, keys, start):
    assert request_from(table(header, *times), start, **UTC, **keys).power == pytest.approx([1, 2])


def test_a_date_in_the_heading_dates_times_of_day_up_to_the_next_midnight(request_from):
    text = "Load 07/08/2026,22:00,23:00,00:00\nMW,1,2,3"
    request = request_from(text, "2026-07-08T22:00Z", steps=3, labels="instant", **UTC)
    assert request.power == pytest.approx([1, 2, 3])
    assert "request.date_order" in request.warnings[0]
    with pytest.raises(InputError, match="day-first or month-first"):
        request_from(text, "2026-12-08T22:00Z", **UTC)


AUTUMN, SPRING = "2026-11-01T04:00Z", "2026-03-08T05:00Z"


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("start", "labels", "clocks"),
    [
        (AUTUMN, "start", ("00:00", "01:00", "01:00", "02:00")),
        (AUTUMN, "end", ("01:00", "01:00", "02:00", "03:00")),
        (AUTUMN, "end", ("01:00", "02:00", "02:00 DST", "03:00")),
        (SPRING, "start", ("00:00", "01:00", "03:00", "04:00")),
        (SPRING, "end", ("01:00", "03:00", "04:00", "05:00")),
        (SPRING, "end", ("01:00", "02:00", "04:00", "05:00")),
    ],
)
def test_local_times_through_both_changes(request_from, start, labels, clocks, newest_first):
    header, *rows = table("time", *(f"{start[:10]} {clock}" for clock in clocks)).split("\n")
    text = "\n".join([header, *rows[:: -1 if newest_first else 1]])
    request = request_from(text, start, steps=4, labels=labels, **NEW_YORK)
    assert request.power == pytest.approx([1, 2, 3, 4])
    assert not request.warnings


def test_a_marked_hour_number(request_from):
    text = table("Date;HE", *(f"2026-11-01;{hour}" for hour in ("01", "02", "02X", "03")))
    assert request_from(text, AUTUMN, steps=4, labels="end", **NEW_YORK).power == pytest.approx([1, 2, 3, 4])


@pytest.mark.parametrize(("start", "hours"), [(AUTUMN, (1, 2, 2, 3)), (SPRING, (1, 2, 4, 5))])
def test_periods_numbered_within_the_hour(request_from, start, hours):
    rows = (f"{start[:10]};{hour};{quarter}" for hour in hours for quarter in range(1, 5))
    request = request_from(table("Date;Hour Ending;Interval", *rows), start, steps=16, step=900, **NEW_YORK)
    assert (request.power, request.warnings) == (pytest.approx(range(1, 17)), ())


def test_a_days_last_row_may_be_called_00_00(request_from):
    text = table("time", *(f"2026-07-{day} {hour % 24:02}:00" for day in (14, 15) for hour in range(1, 25)))
    assert request_from(text, "2026-07-14T22:00Z", steps=3, labels="end", **UTC).power == pytest.approx([23, 24, 25])


def test_a_zone_above_the_header_yields_to_the_setting_and_says_so(request_from):
    text = table("Time zone: UTC\ntime", "2026-07-15 12:00", "2026-07-15 13:00")
    assert "gives the zone UTC" in request_from(text, **NEW_YORK).warnings[0]
    assert not request_from(text, "2026-07-15T12:00Z", timezone="Etc/UTC").warnings


def test_a_repeated_hour_sorted_by_its_labels(request_from):
    text = table("time", *(f"2026-11-01 {clock}" for clock in ("00:30", "01:00", "01:00", "01:30", "01:30", "02:00")))
    assert request_from(text, "2026-11-01T05:00Z", steps=4, step=1800, **NEW_YORK).power == pytest.approx([2, 4, 3, 5])


@pytest.mark.parametrize(("start", "message"), [(SPRING, "line 4: .* never showed"), (AUTUMN, "line 3: .* came twice")])
def test_a_clock_that_ignores_summer_time_is_noticed(request_from, start, message):
    text = table("time", *(f"{start[:10]} {hour:02}:00" for hour in range(12)))
    with pytest.raises(InputError, match=f"{message}(?s:.*)Etc/GMT"):
        request_from(text, start, steps=4, **NEW_YORK)
    later = request_from(text, pd.Timestamp(start) + pd.Timedelta(hours=8), **NEW_YORK)
    assert "Etc/GMT" in later.warnings[0]


def test_numbered_periods_count_from_midnight_on_a_long_day(request_from):
    text = table("Settlement Date;Settlement Period", *(f"2026-10-25;{period}" for period in range(1, 51)))
    request = request_from(text, "2026-10-24T23:00Z", steps=50, step=1800, timezone="Europe/London")
    assert request.power == pytest.approx(range(1, 51))


@pytest.mark.parametrize(
    ("start", "expected"),
    [(AUTUMN, [1, 2, 2, 3]), (SPRING, [1, 2, 4, 5]), ("2026-07-16T02:00Z", [23, 24, 1, 2])],
)
@pytest.mark.parametrize(("labels", "hours"), [("start", range(24)), ("start", range(25)), ("end", range(1, 25))])
def test_a_daily_profile_follows_the_local_clock(request_from, start, expected, labels, hours):
    request = request_from(table("time", *(f"{hour}:00" for hour in hours)), start, steps=4, labels=labels)
    assert request.power == pytest.approx(expected)
    assert not request.warnings


def test_an_uneven_daily_schedule_holds_round_the_clock(request_from):
    request = request_from(table("time", "06:00", "14:00", "18:00"), "2026-07-15T04:00Z", steps=24)
    assert request.power == pytest.approx([3] * 6 + [1] * 8 + [2] * 4 + [3] * 6)


def test_a_test_signal_in_clock_form_counts_from_the_start(request_from):
    request = request_from(table("Time", *(f"0:00:{second:02}" for second in range(0, 60, 2))), steps=2, step=30)
    assert request.power == pytest.approx([8, 23])
    assert "request.elapsed_unit" in request.warnings[0]


def test_the_table_outranks_a_setting_that_it_contradicts_and_says_so(request_from):
    request = request_from(table("Interval end (UTC)", "2026-07-15 17:00", "2026-07-15 18:00"), **NEW_YORK)
    assert request.power == pytest.approx([1, 2])
    (warning,) = request.warnings
    assert "request.timezone" in warning
    assert "times mark the end" in request.reading.facts["step"]


def test_est_in_a_heading_yields_to_the_setting(request_from):
    assert request_from(table("Time (EST)", "2026-07-15 12:00", "2026-07-15 13:00"), **NEW_YORK).power[0] == 1
    assert "all year" in request_from(table("Time (EST)", "2026-07-15 11:00", "2026-07-15 12:00")).warnings[0]

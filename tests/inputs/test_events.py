"""Stated ends of intervals, and requests that ask nothing between their rows."""

import numpy as np
import pandas as pd
import pytest

from tclcore.errors import InputError
from tclcore.inputs.request import absolute_request, read_request
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tclcore.window import Window
from tests.support.weather_server import Reply

NAN = np.nan
FREE = {"gaps": "free", "kind": "deviation", "timezone": "UTC"}
WINDOW = Window(pd.Timestamp("2026-07-15T16:00Z"), 3600, 2, 1)
#: -4 MW from 16:00 to 17:00, and -6 MW from 18:00 to 20:00.
ENDS = {
    "two columns": "start,end,MW\n2026-07-15 16:00,2026-07-15 17:00,-4\n2026-07-15 18:00,2026-07-15 20:00,-6\n",
    "energy": "to,from,MWh\n2026-07-15 20:00,2026-07-15 18:00,-12\n2026-07-15 17:00,2026-07-15 16:00,-4\n",
    "time and until": "time,until,MW\n2026-07-15 16:00,2026-07-15 17:00,-4\n2026-07-15 18:00,2026-07-15 20:00,-6\n",
    "stop": "begin,stop,MW\n2026-07-15 16:00,2026-07-15 17:00,-4\n2026-07-15 18:00,2026-07-15 20:00,-6\n",
    "calendar": "dtstart,dtend,MW\n2026-07-15 16:00,2026-07-15 17:00,-4\n2026-07-15 18:00,2026-07-15 20:00,-6\n",
    "length": "start,length (h),MW\n2026-07-15 16:00,1,-4\n2026-07-15 18:00,2,-6\n",
    "last moments": "start,end,MW\n2026-07-15 16:00,2026-07-15 16:59:59,-4\n2026-07-15 18:00,2026-07-15 19:59,-6\n",
    "one date": "date,start,end,MW\n2026-07-15,4:00 PM,5:00 PM,-4\n2026-07-15,6:00 PM,8:00 PM,-6\n",
    "two dates": "start date,start time,end date,end time,MW\n"
    "2026-07-15,16:00,2026-07-15,17:00,-4\n2026-07-15,18:00,2026-07-15,20:00,-6\n",
    "hours": "date,start hour,end hour,MW\n2026-07-15,16,17,-4\n2026-07-15,18,20,-6\n",
    "range of times": "date,time,MW\n2026-07-15,16:00-17:00,-4\n2026-07-15,18:00-20:00,-6\n",
    "range of hours": "date,hour,MW\n2026-07-15,16-17,-4\n2026-07-15,18-20,-6\n",
    "range after a date": "time,MW\n15.07.2026 16:00 - 17:00,-4\n15.07.2026 18:00 - 20:00,-6\n",
    "ISO interval": "time,MW\n2026-07-15T16:00Z/2026-07-15T17:00Z,-4\n2026-07-15T18:00Z/2026-07-15T20:00Z,-6\n",
    "Unix": "start_time,end_time,MW\n1784131200,1784134800,-4\n1784138400,1784145600,-6\n",
    "spreadsheet days": "start,end,MW\n46218.66667,46218.70833,-4\n46218.75,46218.83333,-6\n",
    "fenced": "```csv\nstart,end,MW\n1784131200,1784134800,-4\n1784138400,1784145600,-6\n```\n",
    "elapsed": "start (minutes),end (minutes),MW\n0,60,-4\n120,240,-6\n",
    "daily": "from,to,MW\n16:00,17:00,-4\n18:00,20:00,-6\n",
    "duration": "start,duration (min),MW\n2026-07-15 16:00,60,-4\n2026-07-15 18:00,120,-6\n",
    "ISO duration": "start,duration,MW\n2026-07-15 16:00,PT1H,-4\n2026-07-15 18:00,PT2H,-6\n",
}


@pytest.mark.parametrize("form", ENDS)
def test_no_value_outlasts_its_stated_end(request_from, form):
    request = request_from(ENDS[form], "2026-07-15T16:00Z", steps=3, ahead=2, **FREE)
    np.testing.assert_allclose(request.power, [-4, NAN, -6, -6, NAN])
    assert not request.warnings
    with pytest.raises(InputError, match=r'ends at 2026-07-15 17:00 UTC(?s:.*)request\.gaps = "free"'):
        request_from(ENDS[form], **FREE | {"gaps": "refuse"})
    assert request_from(ENDS[form], steps=1, ahead=3, **FREE | {"gaps": "refuse"}).power == pytest.approx([-4])
    assert request_from(ENDS[form], steps=3, **FREE | {"gaps": "fill"}).power == pytest.approx([-4, -4, -6])


def intervals(minutes, length):
    start = WINDOW.start + pd.to_timedelta(minutes, "min")
    return pd.DataFrame({"start": start, "end": start + pd.Timedelta(length), "MW": 30}).to_csv(index=False)


@pytest.mark.parametrize(("step", "length"), [(5, "4min"), (15, "14min"), (15, "897s"), (1, "59s"), (60, "3599.999s")])
def test_an_end_just_before_the_next_start_is_no_pause(request_from, step, length):
    request = request_from(intervals(range(0, 120 + step * (length == "897s"), step), length))
    assert (request.power, request.warnings) == (pytest.approx([30, 30]), ())


def test_a_row_lost_from_a_series_is_filled_but_events_in_many_rows_are_not_joined(request_from):
    request = request_from(intervals([minute for minute in range(0, 180, 15) if minute != 45], "15min"))
    assert request.power == pytest.approx([30, 30])
    assert "1 gap filled" in request.warnings[0]
    with pytest.raises(InputError, match="an interval ends at"):
        request_from(intervals([*range(0, 60, 5), *range(90, 240, 5)], "5min"))


def test_both_ends_count_when_the_settings_name_the_later(request_from):
    request = request_from(ENDS["two columns"], steps=4, time_column="end", labels="end", **FREE)
    np.testing.assert_allclose(request.power, [-4, NAN, -6, -6])
    assert not request.warnings


def test_an_event_through_midnight_and_the_change_of_the_clocks(request_from):
    text = "date,start,end,MW\n2026-10-31,23:00,03:00,-4\n"
    request = request_from(text, "2026-11-01T02:00Z", steps=7, **FREE | {"timezone": "America/New_York"})
    np.testing.assert_allclose(request.power, [NAN, -4, -4, -4, -4, -4, NAN])


def test_an_end_before_its_start_gets_a_warning(request_from):
    (said,) = request_from(ENDS["two columns"].replace("17:00", "15:00"), **FREE).warnings
    assert "line 2 has no end after its start" in said


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ({"16:15": 1, "16:30": 2, "17:15": 3}, [NAN, 1, 2, NAN, NAN, 3, NAN, NAN]),
        ({"16:00": "", "16:15": 1, "16:30": "", "16:45": 0}, [NAN, 1, NAN, 0, NAN, NAN, NAN, NAN]),
        ({"16:00": 1, "16:15": 2, "17:00": 3, "17:30": ""}, [1, 2, 2, 2, 3, 3, NAN, NAN]),
        ({"09:00": 1, "09:15": 2, "22:00": 3}, [NAN] * 8),
        ({"01:00": 1}, [NAN] * 8),
    ],
)
def test_rows_without_ends(request_from, rows, expected):
    text = "time,MW\n" + "".join(f"2026-07-15 {clock},{value}\n" for clock, value in rows.items())
    request = request_from(text, steps=5, ahead=3, step=900, **FREE)
    np.testing.assert_allclose(request.power, expected)
    assert not request.warnings


def test_a_single_row_holds_for_a_step_and_says_so(request_from):
    request = request_from("time,MW\n2026-07-15 17:00,-4\n", steps=3, **FREE)
    np.testing.assert_allclose(request.power, [NAN, -4, NAN])
    assert "no end" in request.warnings[0]


@pytest.mark.parametrize(
    "content", ["", "\n", "start,end,power (MW)\n", "Events\ntime;power\n;MW\n", "[]", '{"events": [], "errors": []}']
)
def test_a_file_with_no_event_is_normal_only_when_gaps_are_free(request_from, content):
    request = request_from(content, ahead=1, **FREE)
    np.testing.assert_array_equal(request.power, [NAN] * 3)
    assert not request.warnings
    with pytest.raises(InputError):
        request_from(content)


@pytest.mark.parametrize(
    "content",
    [
        "Service unavailable",
        "Request timed out, try another time.",
        '{"error": "expired", "events": []}',
        "start,end,MW\n2026-07-15 15:00,2026-07-15 19:00,#DIV/0!\n",
        "start,end,MW\nsoon,later,much\n",
        "start,end,MW\n2026-07-15 15:00,2026-07-15 19:00,lots\n2026-07-16 15:00,2026-07-16 16:00,1\n",
    ],
)
def test_a_fault_does_not_pass_for_a_day_with_no_event(request_from, content):
    with pytest.raises(InputError):
        request_from(content, **FREE)


def test_a_filter_that_keeps_no_event_gets_a_warning(request_from):
    request = request_from("programme,time,MW\npools,2026-07-15 16:00,-4\n", where={"programme": "AC"}, **FREE)
    assert np.isnan(request.power).all()
    assert "one of: 'pools'" in request.warnings[0]


def test_a_reply_with_no_content_is_a_day_with_no_event(server):
    server.faults.append(Reply(204))
    settings = with_overrides(Settings(), {"request.url": f"{server.url}/events", "request.gaps": "free"})
    assert np.isnan(read_request(settings, WINDOW).power).all()


@pytest.mark.parametrize("other", [{"price.path": "price.csv"}, {"plan.max_power": 30}])
def test_a_price_or_a_limit_needs_no_request(other):
    settings = with_overrides(Settings(), other | {"request.kind": "deviation"})
    np.testing.assert_array_equal(absolute_request(settings, read_request(settings, WINDOW), np.ones(3)), [NAN] * 3)


@pytest.mark.parametrize("seed", range(10))
def test_random_events_agree_with_a_count_by_minutes(request_from, seed):
    random = np.random.default_rng(seed)
    edges = np.sort(random.choice(np.arange(-60, 300, 5), 2 * random.integers(1, 8), replace=False)).reshape(-1, 2)
    values, by_minute = random.integers(-20, 20, len(edges)), pd.Series(NAN, range(240))
    for (first, last), value in zip(edges, values, strict=True):
        by_minute.loc[first : last - 1] = value
    start, end = (WINDOW.start + pd.to_timedelta(minutes, "min") for minutes in edges.T)
    text = (
        pd.DataFrame({"start": start, "end": end, "MW": values}).sample(frac=1, random_state=seed).to_csv(index=False)
    )
    request = request_from(text, steps=18, ahead=6, step=600, **FREE)
    np.testing.assert_allclose(request.power, by_minute.groupby(by_minute.index // 10).mean(), atol=1e-9)

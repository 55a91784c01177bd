"""From a request's rows to the plan's steps."""

import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tclcore.errors import InputError, ServiceError
from tclcore.inputs.request import absolute_request, read_request
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tclcore.window import Window
from tests.support.weather_server import Reply, WeatherServer

START = pd.Timestamp("2026-07-15T16:00Z")


def rows(values, minutes=60, unit="MW"):
    """A value of None leaves its row out."""
    times = pd.date_range(START, periods=len(values), freq=pd.Timedelta(minutes=minutes))
    lines = (f"{time},{value}\n" for time, value in zip(times, values, strict=True) if value is not None)
    return f"time,power ({unit})\n{''.join(lines)}"


@pytest.mark.parametrize(
    ("labels", "expected"), [("start", [10, 15, 20]), ("end", [20, 30, 40]), ("instant", [10, 50 / 3, 80 / 3])]
)
def test_labels(request_from, labels, expected):
    assert request_from(rows([10, 20, 40]), steps=3, step=2400, labels=labels).power == pytest.approx(expected)


@pytest.mark.parametrize("labels", ["start", "instant"])
def test_samples_finer_than_a_step_are_averaged(request_from, labels):
    assert request_from(rows([10, 30, 50, 90], minutes=0.5), step=60, labels=labels).power == pytest.approx([20, 70])


def test_energy_is_divided_by_its_own_interval_where_the_spacing_changes(request_from):
    text = rows([*[40, None, None, None] * 5, *[10] * 8], minutes=15, unit="MWh")
    assert request_from(text, steps=7).power == pytest.approx([40] * 7)


def test_a_missing_row_does_not_halve_the_energy_before_it(request_from):
    assert request_from(rows([10, 10, None, 10], 15, "MWh"), steps=4, step=900).power == pytest.approx([40] * 4)


def test_daily_and_weekly_energy(request_from):
    days = "date,MWh\n2026-10-31,2400\n2026-11-01,2500\n2026-11-02,2400"
    assert request_from(days, "2026-11-02T04:00Z", timezone="America/New_York").power == pytest.approx([100, 100])
    assert request_from(rows([1680, 1680], 7 * 1440, "MWh")).power == pytest.approx([10, 10])


def test_stated_ends_give_the_intervals(request_from):
    text = "start,end,MWh\n2026-07-15T16:00Z,2026-07-15T18:00Z,80\n"
    assert request_from(text).power == pytest.approx([40, 40])
    with pytest.raises(InputError, match="18:00 UTC to 2026-07-15 19:00 UTC is missing"):
        request_from(text, steps=3)


def test_scale_then_offset_then_the_baseline(request_from, settings_for):
    keys = {"scale": 0.01, "offset": -50, "kind": "deviation"}
    request = request_from(rows([4000, 6000]), **keys)
    assert request.power == pytest.approx([-10, 10])
    baseline = np.array([30.0, 40.0, 50.0])
    assert absolute_request(settings_for("request", "", **keys), request, baseline) == pytest.approx([20, 50])
    assert absolute_request(Settings(), request, baseline) == pytest.approx([-10, 10])


@pytest.mark.parametrize("hole", [None, "", "n/a", "MISSING", "-9999", "99999", "1e37"])
def test_a_short_gap_is_filled_and_reported(request_from, hole):
    request = request_from(rows([10, 20, hole, 40, 50]), steps=5)
    assert request.power == pytest.approx([10, 20, 20, 40, 50])
    assert "2026-07-15 18:00 UTC to 2026-07-15 19:00 UTC" in request.warnings[-1]


def test_a_real_load_of_9999_is_kept_and_a_stated_sentinel_is_not(request_from):
    assert request_from(rows([9800, 9999])).power[1] == 9999
    assert request_from(rows([10, 0, "Bad", 30], 15), steps=4, step=900, missing=[0, "bad"]).power[2] == 10


@pytest.mark.parametrize("hole", [None, ""])
def test_a_long_gap_is_refused_by_its_span(request_from, hole):
    text = rows([10, 20, hole, hole, 50, 60])
    with pytest.raises(InputError, match=r"from 2026-07-15 18:00 UTC to 2026-07-15 20:00 UTC(?s:.*)max_gap_minutes"):
        request_from(text, steps=6)
    assert request_from(text, steps=6, max_gap_minutes=120).power[3] == 20
    np.testing.assert_array_equal(
        request_from(text, steps=7, allow_gaps=True).power, [10, 20, *[np.nan] * 2, 50, 60, np.nan]
    )


def test_data_that_end_early_or_start_late(request_from):
    with pytest.raises(InputError, match=r"18:00 UTC to 2026-07-15 22:00 UTC is missing(?s:.*)horizon_minutes = 120"):
        request_from(rows([10, 20, ""]), steps=6)
    with pytest.raises(InputError, match="15:00 UTC to 2026-07-15 16:00 UTC is missing"):
        request_from(rows([10, 20]), "2026-07-15T15:00Z")


@pytest.mark.parametrize(
    ("values", "asked", "suggested"),
    [
        ([1] * 24 * 9, "2029-07-19T03:00Z", "2026-07-19T03:00Z"),
        ([1] * 24 * 9, "2026-07-01T03:00Z", "2026-07-17T03:00Z"),
        ([1] * 96 + [None] * 48 + [1] * 24, "2027-07-20T03:00Z", "2026-07-18T03:00Z"),
        ([1] * 30, "2020-01-01T03:00Z", "2026-07-16T03:00Z"),
        ([1] * 4, "2020-01-01T03:00Z", "2026-07-15T16:00Z"),
    ],
)
def test_data_of_other_dates_name_their_span_and_a_start_that_works(request_from, values, asked, suggested):
    with pytest.raises(InputError, match=rf"cover 2026-07-15 16:00 UTC to(?s:.*)--start {suggested}"):
        request_from(rows(values), asked)
    assert list(request_from(rows(values), suggested).power[:2]) == [1, 1]


def test_no_start_is_suggested_if_the_data_are_too_short_for_any(request_from):
    with pytest.raises(InputError, match="a shorter span"):
        request_from(rows([1, 1]), "2020-01-01T03:00Z", steps=6)


@pytest.mark.parametrize(("values", "count"), [([1, 2], 2), ([1, 2, 3], 3), ([1, 2, 3, "", "", 6], 3), ([1] * 9, 6)])
def test_the_lookahead_goes_as_far_as_the_data(request_from, values, count):
    assert len(request_from(rows(values), ahead=4).power) == count


def test_a_bad_row_stops_only_a_plan_that_needs_it(request_from):
    text = rows([10, 20, "oops", 40, 50]) + "2026-07-15T20:00Z,51\n"
    assert len(request_from(text).warnings) == 2
    with pytest.raises(InputError, match="line 4: 'oops'"):
        request_from(text, steps=3)
    with pytest.raises(InputError, match=r"line 7: .* conflicts with that on line 6"):
        request_from(text, "2026-07-15T19:00Z")


@pytest.mark.parametrize(("value", "advice"), [(40_000, "request.unit"), (0.04, "request.unit"), (-5, "request.kind")])
def test_a_request_that_cannot_be_meant_for_this_fleet_gets_a_warning(request_from, value, advice):
    assert advice in request_from(rows([value, value])).warnings[0]


def test_there_is_no_default_request():
    with pytest.raises(InputError, match=r"request\.path or request\.url"):
        read_request(Settings(), Window(START, 60, 1))


TOKEN = "s3cret/T0ken+x"


def download(server, token=None, **keys):
    changes = {"url": f"{server.url}/signal?area=7", "retry_wait_seconds": 0, **keys}
    settings = with_overrides(Settings(), {f"request.{key}": value for key, value in changes.items()})
    return read_request(settings, Window(START, 3600, 2), token=token)


def test_a_download_is_retried_and_takes_its_token_from_the_environment(server, monkeypatch):
    monkeypatch.setenv("TCLPLAN_REQUEST_TOKEN", f"{TOKEN}\n")
    server.faults += [Reply(502), Reply(body=rows([10, 20]).encode())]
    request = download(server)
    assert request.power == pytest.approx([10, 20])
    assert "status 502" in request.warnings[0]
    assert (server.calls[1].headers["Authorization"], server.calls[1].query) == (f"Bearer {TOKEN}", {"area": "7"})


@pytest.mark.parametrize("keys", [{"token_parameter": "api_key"}, {"token_header": "X-Key"}])
@pytest.mark.parametrize("reply", [Reply(403, {"detail": f"bad key {TOKEN}"}), Reply(hang_up=True)])
def test_the_token_reaches_the_server_and_no_message_or_log(server, caplog, keys, reply):
    server.outage = reply
    with caplog.at_level(logging.DEBUG), pytest.raises(ServiceError) as failure:
        download(server, TOKEN, **keys)
    assert TOKEN in (server.calls[0].query.get("api_key"), server.calls[0].headers.get("X-Key"))
    assert "s3cret" not in f"{failure.value} {failure.value.__context__} {caplog.text}"


def test_a_redirect_to_another_server_is_followed_without_the_token(server):
    with WeatherServer() as other:
        other.outage = Reply(body=rows([10, 20]).encode())
        server.outage = Reply(302, headers={"Location": f"{other.url}/file"})
        assert download(server, TOKEN).power == pytest.approx([10, 20])
    assert "Authorization" not in other.calls[0].headers


@pytest.mark.parametrize("unit", ["1000 kW", "thousand MWh", "x10 MW", "MW x 10", "MWh/day"])
def test_a_multiple_of_a_unit_is_not_that_unit(request_from, unit):
    with pytest.raises(InputError, match=r"request\.unit"):
        request_from(f"time,Load ({unit})\n2026-07-15T16:00Z,40\n2026-07-15T17:00Z,60")


@pytest.mark.parametrize(
    ("header", "keys", "warning"),
    [
        ("Units: kW\ntime,a,b", {"unit": "MW"}, "gives the unit kW"),
        ("time,a,b", {"unit": "MWh"}, "running total"),
        ("time,a,duration", {"unit": "MW"}, "'duration' is not used"),
    ],
)
def test_what_may_mean_something_else_gets_a_warning(request_from, header, keys, warning):
    rows = "".join(f"\n2026-07-15T{hour:02}:00Z,{40 + hour},30" for hour in range(24))
    (given,) = request_from(header + rows, column="a", **keys).warnings
    assert warning in given


def test_netcdf_bounds_place_each_interval(request_from, tmp_path):
    ends = {"units": "hours since 2026-07-15", "bounds": "edges"}
    variables = {"power": ("time", [40, 60], {"units": "MW"}), "edges": (("time", "side"), [[16, 17], [17, 18]])}
    xr.Dataset(variables, {"time": ("time", [17, 18], ends)}).to_netcdf(tmp_path / "means.nc", engine="scipy")
    assert request_from(tmp_path / "means.nc").power == pytest.approx([40, 60])


@pytest.mark.parametrize(
    ("head", "megawatts"),
    [
        *((f"time,{name}", 4) for name in ("Use (kW-hr)", "use_kw_hrs", "useKilowattHours", "Use in kilo watt hours")),
        *((f"time,{name}", 4) for name in ("Use [kW·h]", "Use (metered in kilowatt-hours)", "Use kW h", "Use kWhr")),
        ("time,Verbrauch in Kilowattstunden", 4),
        ("All values in kilowatt hours\ntime,use", 4),
        ("Unit: kW hr\ntime,use", 4),
        ("time,use\n,kW-hrs", 4),
        *((f"time,{name}", 1) for name in ("Use kW hour ahead", "Hourly kW", "Use (kWh per hour)", "kW hourly mean")),
        ("Values in kW for each quarter\ntime,use", 1),
    ],
)
def test_energy_is_not_taken_for_power_however_it_is_spelt(request_from, head, megawatts):
    text = f"{head}\n2026-07-15T16:00Z,1000\n2026-07-15T16:15Z,1000\n"
    for keys in ({}, {"unit": "kilowatt-hours" if megawatts == 4 else "kW"}):
        assert request_from(text, step=900, **keys).power == pytest.approx([megawatts] * 2)

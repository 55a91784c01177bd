"""Each weather format, from a small file written here."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tclcore.errors import InputError

A, B = "2026-07-15T16:00Z", "2026-07-15T17:00Z"


def epw(rows, per_hour=1):
    head = "LOCATION,Testville,FL,USA,TMY3,1,29.6,-82.3,-5.0,40\nCOMMENTS 1,x\n"
    head += f"DATA PERIODS,1,{per_hour},Data,Sunday,1/1,12/31\n"
    return head + "".join(f"{y},{m},{d},{h},{minute},?9?9,{value},10.0,50\n" for y, m, d, h, minute, value in rows)


def open_meteo(times, values, unit="°C", offset=-14400, block="hourly"):
    units = {"time": "iso8601", "temperature_2m": unit}
    return {"utc_offset_seconds": offset, f"{block}_units": units, block: {"time": times, "temperature_2m": values}}


def nws_grid(*entries):
    values = [{"validTime": time, "value": value} for time, value in entries]
    return json.dumps({"properties": {"updateTime": A, "temperature": {"uom": "wmoUnit:degC", "values": values}}})


def nws_periods(hours):
    periods = [
        {"startTime": "2026-07-15T12:00:00-04:00", "temperature": 86, "temperatureUnit": "F"},
        {"startTime": "2026-07-15T13:00:00-04:00", "temperature": {"value": 35, "unitCode": "wmoUnit:degC"}},
    ]
    for period in periods:
        period["endTime"] = (pd.Timestamp(period["startTime"]) + pd.Timedelta(hours=hours)).isoformat()
    return json.dumps({"properties": {"periods": periods}})


OPEN_METEO_HEAD = "latitude,longitude,elevation,utc_offset_seconds,timezone\n29.6,-82.3,40,-18000,America/New_York\n\n"
FORMATS = {
    "plain": f"time,temperature (C)\n{A},30\n{B},35",
    "fahrenheit in cp1252": f"time;Dew point (°F);Temp (°F)\n{A};70;86,0\n{B};71;95,0".encode("cp1252"),
    "kelvin": f"time,humidity,air_temperature [K]\n{A},50,303.15\n{B},55,308.15",
    "buoy": "#YY MM DD hh mm WSPD ATMP\n#yr mo dy UTC mn m/s degC\n2026 07 15 16 00 3.0 30.0\n2026 07 15 17 00 MM 35.0",
    "epw": epw([(1999, 7, 15, 11, 60, 30), (1999, 7, 15, 12, 60, 35)]),
    "epw, two rows an hour": epw([(1999, 7, 15, 11, 60, 30), (1999, 7, 15, 12, 30, 31), (1999, 7, 15, 12, 60, 35)], 2),
    "tmy3": '1,"TESTVILLE",FL,-5.0,29.6,-82.3,40\nDate (MM/DD/YYYY),Time (HH:MM),Dry-bulb (C),Dew-point (C)\n'
    "07/15/1988,11:00,30,20\n07/15/1988,12:00,35,20",
    "nsrdb": "Source,Location ID,Time Zone,Local Time Zone,Temperature Units\nNSRDB,1,0,-5,c\n"
    "Year,Month,Day,Hour,Minute,Dew Point,Temperature\n2026,7,15,16,0,20,30\n2026,7,15,17,0,20,35",
    "open-meteo csv": f"{OPEN_METEO_HEAD}time,temperature_2m (°C)\n2026-07-15T10:45,1\n\n"
    "time,apparent_temperature (°F),temperature_2m (°F)\n2026-07-15T11:00,1,86\n2026-07-15T12:00,1,95\n\n"
    "time,temperature_2m_max (°C)\n2026-07-15,36\n2026-07-16,37",
    "open-meteo": json.dumps(open_meteo(["2026-07-15T11:00", "2026-07-15T12:00"], [86, 95], "°F", -18000)),
    "open-meteo, unix": json.dumps([open_meteo([1784131200, 1784134800], [30, 35])]),
    "open-meteo, null quarters": json.dumps(
        open_meteo([1784131200, 1784134800], [1, 35])
        | open_meteo([1784131200, 1784134800], [30, None], block="minutely_15")
    ),
    "nws grid": nws_grid(("2026-07-14T10:00:00+00:00/P1DT7H", 30), (f"{B}/PT1H", 35)),
    "nws hourly": nws_periods(1),
}


@pytest.mark.parametrize("form", FORMATS)
def test_formats(weather_from, form):
    forecast = weather_from(FORMATS[form])
    assert forecast.temperature == pytest.approx([30, 35])
    assert (forecast.source, forecast.warnings) == ("file", ())
    assert ("open-meteo.com" in forecast.attribution) == form.startswith("open-meteo")


def test_temperature_is_taken_at_the_start_of_each_step(weather_from):
    assert weather_from(FORMATS["plain"], steps=3, step=1200, ahead=9).temperature == pytest.approx(
        [30, 95 / 3, 100 / 3, 35]
    )


def test_a_typical_year_wraps_at_new_year_and_borrows_a_leap_day(weather_from):
    rows = [(1990, 1, 1, 1, 0, 2), *((1988, 2, 28, hour, 0, hour) for hour in range(1, 25)), (1995, 12, 31, 24, 0, 1)]
    assert weather_from(epw(rows), "2031-01-01T05:00Z").temperature == pytest.approx([1, 2])
    assert weather_from(epw(rows), "2027-03-01T04:00Z").temperature == pytest.approx([23, 24])
    leap = weather_from(epw(rows), "2028-02-29T05:00Z")
    assert leap.temperature == pytest.approx([24, 1])
    assert "29 February" in leap.warnings[0]


def test_months_from_different_years_are_a_typical_year_in_any_format(weather_from):
    text = "time,temp (C)\n2011-06-30T23:00Z,20\n2007-07-01T00:00Z,21\n2007-07-01T01:00Z,22\n2015-08-01T00:00Z,23"
    assert weather_from(text, "2026-06-30T23:00Z").temperature == pytest.approx([20, 21])


@pytest.mark.parametrize("hole", ["M", "", "99.9", "-9900", "31s"])
def test_a_missing_temperature_is_interpolated_and_reported(weather_from, hole):
    forecast = weather_from(f"time,temp (C)\n{A},30\n{B},{hole}\n2026-07-15T18:00Z,34")
    assert forecast.temperature == pytest.approx([30, 32])
    assert "1 gap filled" in forecast.warnings[0]


def test_close_readings_of_one_moment_are_averaged(weather_from):
    assert weather_from(f"time,temp (F)\n{A},85.5\n{A},86.5\n{B},99.9").temperature == pytest.approx(
        [30, 37.7222], 1e-4
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"time,temperature\n{A},30\n{B},35", "weather.unit"),
        (f"time,temperature (C)\n{A},86\n{B},95", r"line 2: '86' cannot be an outdoor temperature in °C"),
        (f"time,temperature (K)\n{A},30\n{B},35", "cannot be an outdoor temperature in K"),
        (f"time,temp (C)\n{A},55\n{B},58\n" + "".join(f"2026-07-{d}T16:00Z,70\n" for d in (17, 18, 19)), "nor can 2"),
        (f"time,dew point (C)\n{A},20\n{B},21", "weather.column"),
        (f"time,temp (C)\n{A},30\n{A},33\n{B},35", "conflicts"),
        (f"time,temp (C)\n{A},30\n2026-07-17T16:00Z,35", "weather.max_gap_minutes"),
        (FORMATS["epw"].replace("-5.0", "east"), "offset"),
        (json.dumps({"error": True, "reason": "Latitude must be in range"}), "Latitude must be in range"),
        (json.dumps(open_meteo([A, B], [30])), "2 times but 1"),
        (json.dumps(open_meteo([A, B], [None, None])), "every value is missing"),
        (json.dumps({"properties": {"forecastGridData": "x"}}), "locates a point"),
        (nws_periods(12), "high and low"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(weather_from, content, message):
    with pytest.raises(InputError, match=message):
        weather_from(content)


@pytest.fixture
def reanalysis():
    coordinates = {
        "valid_time": pd.date_range("2026-07-15 16:00", periods=2, freq="h"),
        "latitude": [29.75, 29.5],
        "longitude": [277.5, 277.75, 278.0],
    }
    kelvin = np.full((2, 2, 3), 280.0)
    kelvin[:, 0, 1] = 303.15, 308.15
    air = xr.DataArray(kelvin, coordinates, attrs={"units": "K", "standard_name": "air_temperature"})
    return xr.Dataset({"ta": air, "d2m": (air - 9).assign_attrs(units="K", standard_name="dew_point_temperature")})


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_netcdf_at_the_nearest_cell(weather_from, tmp_path, reanalysis, calendar):
    dataset = reanalysis.convert_calendar(calendar, dim="valid_time")
    dataset.to_netcdf(path := tmp_path / "air.nc", format="NETCDF3_CLASSIC")
    assert weather_from(path).temperature == pytest.approx([30, 35])
    with pytest.raises(InputError, match=r"km from the site(?s:.*)site\.latitude"):
        weather_from(path, site__latitude=52.5)
    with pytest.raises(InputError, match="damaged"):
        weather_from(path.read_bytes()[:-60])


def test_netcdf4_is_read_in_a_process_that_may_be_given_up(weather_from, tmp_path, reanalysis, monkeypatch):
    reanalysis.to_netcdf(path := tmp_path / "air.nc")
    forecast = weather_from(path)
    assert forecast.temperature == pytest.approx([30, 35])
    assert "29.750°, 277.750°" in str(forecast.reading)
    with pytest.raises(InputError, match="no column 'air'"):
        weather_from(path.read_bytes(), column="air")
    # A free object of size zero in the global heap makes some versions of HDF5 loop for ever.
    content = path.read_bytes()
    heap = content.index(b"GCOL") + 16
    monkeypatch.setattr("tclcore.reader.tables.netcdf.PATIENCE_SECONDS", 0.5)
    with pytest.raises(InputError, match="damaged"):
        weather_from(content[:heap] + bytes(16) + content[heap + 16 :])

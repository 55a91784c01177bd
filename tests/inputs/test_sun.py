"""The sun from each source, and its estimate, against a sky whose true course is known."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tclcore.errors import InputError
from tclcore.inputs.weather import read_weather
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tclcore.window import Window
from tests.support.weather_server import Reply, sunny_day, sunny_mean

DAY = Window(pd.Timestamp("2026-07-15T06:00Z"), 900, 92, 4)
HOURS = pd.date_range("2026-07-14T00:00Z", "2026-07-17T00:00Z", freq="h")
TRUTH = np.array([sunny_day(time.timestamp()) for time in DAY.times(96)])
SHARED = Path(__file__).parents[3] / "shared" / "data" / "weather"
SUNLIT = {"fleet__solar_aperture": 3}


def instant(time):
    return round(sunny_day(time.timestamp()))


def before(time):
    return round(sunny_mean(time.timestamp(), 3600))


def after(time):
    return before(time + pd.Timedelta(hours=1))


def table(heading, value, hours=HOURS):
    return f"time,temperature (C),{heading}\n" + "".join(f"{time.isoformat()},30,{value(time)}\n" for time in hours)


def hour_ending(offset):
    """Each hour with the local date and the number from 1 to 24 that end it."""
    return [(time, (local := time + pd.Timedelta(hours=offset - 1)), local.hour + 1) for time in HOURS]


def epw(source="TMY3", offset=-5, comment="", value=before):
    head = f"LOCATION,Town,FL,USA,{source},1,29.65,-82.32,-5,6\nCOMMENTS 2,{comment}\n"
    head += "DATA PERIODS,1,1,Data,Sunday,1/1,12/31\n"
    rows = (
        f"1991,{day.month},{day.day},{hour},0,?9,{12 + abs(time.hour - 12)},9,50,0,0,0,0,{value(time)}{',0' * 21}\n"
        for time, day, hour in hour_ending(offset)
    )
    return head + "".join(rows)


def open_meteo_json(name, value):
    block = {"time": [f"{time:%Y-%m-%dT%H:%M}" for time in HOURS + pd.Timedelta(hours=2)]}
    block |= {"temperature_2m": [30] * len(HOURS), name: [value(time) for time in HOURS]}
    return json.dumps({"utc_offset_seconds": 7200, "hourly_units": {"temperature_2m": "°C"}, "hourly": block})


FORMATS = {
    "instants": table("shortwave_radiation (W/m2)", instant),
    "kilowatts": table("GHI [kW/m²]", lambda time: instant(time) / 1000),
    "no unit": table("ghi", instant),
    "joules in the hour before": table("ssrd (J m**-2)", lambda time: before(time) * 3600),
    "beside direct and diffuse": table("DNI (W/m2),GHI (W/m2),DHI (W/m2)", lambda time: f"900,{instant(time)},90"),
    "Open-Meteo means": open_meteo_json("shortwave_radiation", before),
    "Open-Meteo instants": open_meteo_json("shortwave_radiation_instant", instant),
    "Open-Meteo CSV": "latitude,longitude,utc_offset_seconds\n29.65,-82.32,0\n\n"
    + table("shortwave_radiation (W/m²)", before).replace("+00:00", "").replace("temperature", "temperature_2m"),
    "bare Open-Meteo CSV": table("shortwave_radiation (W/m²)", before).replace("temperature", "temperature_2m"),
    "EPW": epw(),
    "PVGIS": epw("ECMWF/ERA", 1, "Irradiance Time Offset (h):-0.5", after),
    "TMY3": '722110,"TOWN",FL,-5.0,29.65,-82.32,6\n'
    + "Date (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),Dry-bulb (C)\n"
    + "".join(f"{day:%m/%d}/1991,{hour:02}:00,1300,{before(time)},30\n" for time, day, hour in hour_ending(-5)),
    "NSRDB": "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Version\nNSRDB,1,29.65,-82.32,0,6,4\n"
    + "Year,Month,Day,Hour,Minute,Clearsky GHI,GHI,Temperature\n"
    + "".join(f"{time:%Y,%m,%d,%H},0,999,{instant(time)},30\n" for time in HOURS),
}


@pytest.fixture
def read(settings_for):
    return lambda content, window=DAY, **keys: read_weather(settings_for("weather", content, **SUNLIT, **keys), window)


def error(sun):
    """Half an hour's shift of this sky gives about 60 W/m²."""
    return np.sqrt(np.mean((sun - TRUTH) ** 2))


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_sun_at_its_true_time(read, name):
    forecast = read(FORMATS[name])
    assert error(forecast.sun) < 15
    assert (forecast.sun_source, forecast.warnings) == ("file", ())


def test_the_settings_name_the_column_and_what_its_times_mark(read):
    content = table("roof", after)
    assert error(read(content, sun_column="roof", sun_labels="start").sun) < 15
    assert error(read(content, sun_column="roof").sun) > 45
    with pytest.raises(InputError, match=r"no column 'rof'(?s:.*)sun_column"):
        read(content, sun_column="rof")


@pytest.mark.parametrize("offset", [1, -5], ids=["as downloaded", "moved to its zone"])
def test_the_temperatures_of_pvgis_are_at_their_true_time(weather_from, offset):
    assert weather_from(epw("ECMWF/ERA", offset, value=after)).temperature.tolist() == [16, 17]


def test_the_sun_is_read_only_for_a_fleet_that_takes_it(settings_for):
    settings = settings_for("weather", FORMATS["instants"])
    assert (read_weather(settings, DAY).sun, read_weather(settings, DAY).sun_source) == (None, "")
    assert error(read_weather(settings, DAY, with_sun=True).sun) < 15


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("GHI (W/m2)", lambda time: instant(time) * 3600), "cannot be"),
        (table("GHI", lambda time: instant(time) / 1000), "too small"),
        (table("GHI (lux)", instant), "'lux'"),
        (table("GHI (J/cm2)", instant), "J/cm2"),
        (table("GHI (Wh/m2)", instant, HOURS[::3]), "is an energy"),
        (table("GHI,global radiation", lambda time: f"{instant(time)},{before(time)}"), "sun_column"),
        (open_meteo_json("shortwave_radiation", lambda time: "bright"), "cannot be read"),
    ],
    ids=["joules as watts", "kilowatts unstated", "lux", "per square centimetre", "energy", "two", "words"],
)
def test_a_sun_that_cannot_be_trusted_is_named_and_estimated(read, content, cause):
    forecast = read(content)
    assert cause in forecast.warnings[0]
    assert forecast.sun_source.startswith("estimated")
    assert (forecast.temperature == 30).all()


def test_a_long_gap_in_the_sun_is_estimated_and_the_rest_kept(read):
    forecast = read(table("GHI", lambda time: instant(time) if time.hour < 17 else -9999))
    known = DAY.times(96) <= "2026-07-15T16:00Z"
    assert forecast.sun[known] == pytest.approx(TRUTH[known], abs=60)
    assert 600 < forecast.sun[~known].max() < 850
    assert forecast.sun_source == "file, partly estimated"
    assert any("no sun for" in warning for warning in forecast.warnings)


def test_sun_at_night_points_to_the_time_zone(read):
    content = table("GHI", instant).replace("+00:00", "")
    assert not read(content, timezone="UTC", site__longitude=-82).warnings
    assert "5 h after noon" in read(content, timezone="Etc/GMT+5", site__longitude=-82).warnings[0]


def test_the_estimate_follows_the_sun_s_height_and_the_cloud(read):
    equinox = Window(pd.Timestamp("2026-03-20T00:00Z"), 60, 1440)
    hours = pd.date_range(equinox.start, periods=25, freq="h")
    clear, overcast, unknown = (
        read(
            table("cloud cover (%)", lambda _, cloud=cloud: cloud, hours),
            equinox,
            site__latitude=60,
            site__longitude=30,
        ).sun
        for cloud in (0, 100, "")
    )
    # Noon at 30° east is 10:00 UTC, and in March the sun runs 7 minutes late. It stands 30° high, for 12 hours.
    assert np.argmax(clear) == pytest.approx(607, abs=2)
    assert (clear > 0).sum() == pytest.approx(720, abs=15)
    assert 0.65 < clear.max() / (1361 * np.sin(np.radians(30))) < 0.8
    assert overcast.sum() < 0.3 * clear.sum() < unknown.sum() < 0.9 * clear.sum()


def test_a_site_that_has_not_said_where_it_is_is_told(read):
    content = table("wind", lambda time: 3)
    assert "default site" in read(content).warnings[0]
    sydney = read(content, site__timezone="Australia/Sydney")
    assert "site.latitude" in sydney.warnings[0]
    assert "-33.87, 151.22" in sydney.sun_source
    assert len(read(content, site__latitude=40).warnings) == 1


@pytest.fixture
def ask(server, tmp_path):
    server.issued = DAY.start

    def ask(with_sun=True, **keys):
        keys = {"url": server.open_meteo_url, "retries": 0, **keys}
        settings = with_overrides(Settings(), {f"weather.{name}": value for name, value in keys.items()})
        return read_weather(settings, DAY, cache_dir=tmp_path, now=DAY.start, with_sun=with_sun)

    return ask


def test_open_meteo_is_asked_for_the_sun_only_when_it_is_wanted(ask, server):
    ask(with_sun=None)
    assert "radiation" not in str(server.calls)
    forecast = ask()
    assert error(forecast.sun) < 3
    assert (forecast.sun_source, forecast.warnings) == ("open-meteo", ())


def test_the_kept_forecast_keeps_the_sun_or_else_it_is_estimated(ask, server):
    for with_sun, source in ((False, "estimated"), (True, "cache")):
        server.outage = None
        fresh = ask(with_sun)
        server.outage = Reply(503)
        kept = ask()
        assert kept.sun_source.startswith(source)
    assert kept.sun == pytest.approx(fresh.sun)


def test_nws_gives_its_cloud_cover_to_the_estimate(ask, server):
    totals = []
    for server.cloud in (0, 100):
        forecast = ask(source="nws", url=server.nws_url)
        assert "cloud cover" in forecast.sun_source
        totals.append(forecast.sun.sum())
    assert totals[0] == pytest.approx(TRUTH.sum(), rel=0.15)
    assert totals[1] < 0.3 * totals[0]


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the real weather files")
@pytest.mark.parametrize("name", ["epw_tampa_jun-aug.epw", "tmy3_greensboro_jun-aug.csv"])
def test_real_files_give_the_energy_that_pvlib_reads_in_them(read, name):
    from pvlib import iotools

    rows, _ = (iotools.read_epw if name.endswith("epw") else iotools.read_tmy3)(SHARED / name, coerce_year=2026)
    window = Window(pd.Timestamp("2026-07-10T05:00Z"), 600, 6 * 24 * 5)
    expected = rows.ghi[(rows.index >= window.start) & (rows.index < window.end)].sum()
    assert read(SHARED / name, window).sun.sum() / 6 == pytest.approx(expected, rel=1e-3)

import numpy as np
import pandas as pd
import pytest

from tclcore.errors import InputError, ServiceError
from tclcore.inputs.meter import read_meter
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tclcore.window import Window
from tests.support.weather_server import Reply

NAN = np.nan
START = pd.Timestamp("2026-07-15T16:00Z")


@pytest.fixture
def meter_from(settings_for):
    """By default, six minutes from 2026-07-15 16:00 UTC."""
    return lambda content, steps=6, **keys: read_meter(settings_for("meter", content, **keys), Window(START, 60, steps))


def rows(header, **by_clock):
    return header + "\n" + "".join(f"2026-07-15T{at[1:3]}:{at[3:]}Z,{value}\n" for at, value in by_clock.items())


def test_holes_and_the_time_after_the_last_reading_stay_empty(meter_from):
    found = meter_from(rows("time,power (kW)", t1600=1000, t1601=2000, t1603="", t1604=5000))
    np.testing.assert_array_equal(found.power, [1, 2, NAN, NAN, 5, NAN])
    assert found.interval_seconds == 60
    assert not found.warnings


def test_energy_by_the_end_of_each_interval(meter_from):
    found = meter_from(rows("time,kWh", t1605=500, t1610=250, t1620=1000), steps=22, labels="end", scale=2)
    np.testing.assert_allclose(found.power, [12] * 5 + [6] * 5 + [NAN] * 5 + [24] * 5 + [NAN] * 2)
    assert found.interval_seconds == 300


@pytest.mark.parametrize(
    "content", ["", "time,power (MW)\n", rows("time,MW", t0100=1, t0101=2), rows("time,MW", t1600="")]
)
def test_no_coverage_is_no_error(meter_from, content):
    assert np.isnan(meter_from(content).power).all()


def test_a_damaged_row_costs_only_itself(meter_from):
    found = meter_from(rows("time,MW", t1600=1, t1601="ERR", t1602=3, t1603=4) + "2026-07-1?T16:04Z,5\n")
    np.testing.assert_array_equal(found.power, [1, NAN, 3, 4, NAN, NAN])
    assert "line 6" in found.warnings[0]
    assert "line 3: 'ERR'" in found.warnings[1]


def test_times_of_day_are_not_taken_for_every_day(meter_from):
    with pytest.raises(InputError, match="no date"):
        meter_from("time,MW\n16:00,1\n16:01,2\n")


def test_instants_are_not_interpolated_over_a_hole(meter_from):
    found = meter_from(rows("time,MW", t1600=0, t1602=2, t1604=4, t1610=10, t1612=12), steps=14, labels="instant")
    np.testing.assert_allclose(found.power, [0, 1, 2, 3, 4, *[NAN] * 5, 10, 11, 12, NAN])


@pytest.mark.parametrize("seed", range(5))
def test_wandering_readings_with_outages_agree_with_a_count_by_seconds(meter_from, seed):
    random = np.random.default_rng(seed)
    seconds = np.arange(-60, 3700, 20) + random.integers(-2, 3, 188)
    values = random.uniform(5, 50, 188).round(2)
    kept = np.ones(188, bool)
    kept[random.integers(10, 150) + np.arange(15)] = False
    by_second = np.repeat(np.where(kept, values, NAN)[:-1], np.diff(seconds))[-seconds[0] :][:3600].reshape(60, 60)
    times = START + pd.to_timedelta(seconds, "s")
    found = meter_from(pd.DataFrame({"time": times, "MW": values})[kept].to_csv(index=False), steps=60)
    whole, empty = ~np.isnan(by_second).any(axis=1), np.isnan(by_second).all(axis=1)
    np.testing.assert_allclose(found.power[whole], by_second[whole].mean(axis=1))
    assert empty.any()
    assert np.isnan(found.power[empty]).all()


def test_a_download_carries_the_token_of_the_meter(server, monkeypatch):
    monkeypatch.setenv("TCLPLAN_METER_TOKEN", "for-the-meter")
    monkeypatch.setenv("TCLPLAN_REQUEST_TOKEN", "for-the-request")
    settings = with_overrides(Settings(), {"meter.url": f"{server.url}/meter"})
    server.faults += [Reply(body=rows("time,MW", t1600=1, t1601=2).encode()), Reply(403)]
    assert read_meter(settings, Window(START, 60, 2)).power == pytest.approx([1, 2])
    assert server.calls[0].headers["Authorization"] == "Bearer for-the-meter"
    with pytest.raises(ServiceError, match="TCLPLAN_METER_TOKEN"):
        read_meter(settings, Window(START, 60, 2))

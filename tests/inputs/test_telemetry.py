import json

import pandas as pd
import pytest

from tclcore.errors import InputError
from tclcore.fleet.state import LONG_AGO
from tclcore.inputs.telemetry import read_telemetry
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings

GOOD = "21,on\n" * 20


def test_no_path_is_no_telemetry():
    assert read_telemetry(Settings()) is None


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("temperature,mode\n20,on\n22.5,off", {}),
        ("Mode;Temperature (°F)\nCOOL;68\nidle;72,5", {}),
        ("Fleet export\n\ntemperature\tmode\n°F\t\n68\t1\n72.5\t0", {}),
        ("temperature,mode\n68,TRUE\n72.5,False", {"unit": "°F"}),
        ("temperature;mode\n20,000;on\n22,500;off", {}),
        ("current_temperature,mode,hvac_action,runtime minutes\n20,cool,cooling,5\n22.5,cool,idle,9", {}),
        ("inside,compressor\n20,yes\n22.5,no", {"columns": {"temperature": "inside", "mode": "compressor"}}),
        ("site,temperature,mode\nA,20,on\nB,5,on\nA,22.5,off", {"where": {"site": "A"}}),
        (json.dumps([{"temperature": 20, "mode": True}, {"temperature": 22.5, "mode": False}]), {}),
    ],
)
def test_forms(telemetry_from, content, keys):
    telemetry = telemetry_from(content, **keys)
    state = telemetry.groups["ac"]
    assert state.temperature == pytest.approx([20, 22.5])
    assert (state.on.tolist(), state.minutes_since_switch.tolist()) == ([True, False], [LONG_AGO] * 2)
    assert (telemetry.time, telemetry.warnings) == (None, ())


def test_each_device_gives_its_newest_row_and_lockouts_are_counted_to_the_snapshot(telemetry_from):
    telemetry = telemetry_from(
        "device,time,temperature,mode,minutes_since_switch\n"
        "a,2026-07-15T16:00Z,20.1,on,1\nb,2026-07-15T15:58Z,20.2,off,1\na,2026-07-15T15:50Z,21.9,off,9\n"
        "c,2026-07-15T12:00-04:00,20.3,on,\nc,2026-07-15T16:00Z,20.3,on,"
    )
    assert telemetry.time == pd.Timestamp("2026-07-15T16:00Z")
    assert telemetry.groups["ac"].temperature == pytest.approx([20.1, 20.2, 20.3])
    assert telemetry.groups["ac"].minutes_since_switch == pytest.approx([1, 3, LONG_AGO])


@pytest.mark.parametrize("name", ["time", "last_updated", "reported_at"])
def test_old_rows_do_not_pass_as_fresh(telemetry_from, name):
    telemetry = telemetry_from(f"{name},temperature,mode\n1784131200,21,on\n" + "1784120400,20,off\n" * 3)
    assert telemetry.groups["ac"].on.tolist() == [True]
    assert "3 of 4 reports set aside" in telemetry.warnings[0]


def test_one_devices_history_does_not_pass_for_a_fleet_in_silence(telemetry_from):
    rows = [f"2026-07-15T15:{minute}Z,21,on" for minute in (45, 50, 55)]
    assert "one device's history" in telemetry_from("\n".join(["time,temperature,mode", *rows])).warnings[0]
    assert not telemetry_from("\nden,".join(["device,time,temperature,mode", *rows])).warnings


def test_a_time_beside_the_table_is_said_not_to_count(telemetry_from):
    text = json.dumps({"time": "2020-01-01T00:00Z", "devices": [{"temperature": 21, "mode": "on"}]})
    assert "count as fresh" in telemetry_from(text).warnings[0]


def test_one_fast_clock_does_not_make_the_rest_stale(telemetry_from):
    telemetry = telemetry_from("time,temperature,mode\n2031-01-01T00:00Z,21,on\n" + "2026-07-15T16:00Z,20,off\n" * 200)
    assert (telemetry.time, len(telemetry.groups["ac"])) == (pd.Timestamp("2026-07-15T16:00Z"), 200)
    assert "far ahead" in telemetry.warnings[0]


def test_a_device_with_two_readings_at_once_is_unusable(telemetry_from):
    rows = "".join(f"{device},2026-07-15T16:00Z,21,on\n" for device in range(30))
    telemetry = telemetry_from(f"device,time,temperature,mode\n{rows}7,2026-07-15T16:00Z,20,off")
    assert len(telemetry.groups["ac"]) == 29
    assert "2 with another reading" in telemetry.warnings[0]


@pytest.mark.parametrize("row", ["error,off", ",on", "-999,on", "70,on", "21,auto", "21,heat", "21,"])
@pytest.mark.parametrize("before", [0, 5])
def test_unusable_rows_are_counted_and_too_many_refused(telemetry_from, row, before):
    text = "temperature,mode\n" + "21,off\n" * before + f"{row}\n{GOOD}"
    telemetry = telemetry_from(text)
    assert len(telemetry.groups["ac"]) == 20 + before
    assert f"1 of {21 + before} rows" in telemetry.warnings[0]
    assert f"line {before + 2}" in telemetry.warnings[0]
    with pytest.raises(InputError, match=r"state\.max_unusable_percent"):
        telemetry_from(text, max_unusable_percent=1)


def test_groups(settings_for):
    fleet = [{"name": "ac"}, {"name": "Water heaters", "preset": "water-heater"}, {"preset": "refrigerator"}]

    def read(text):
        return read_telemetry(with_overrides(settings_for("state", text), {"fleet": fleet}))

    telemetry = read("group,temperature,mode\nAC,21,cool\nwater_heaters,15,heat\nac,20,off")
    assert {name: len(state) for name, state in telemetry.groups.items()} == {"ac": 2, "Water heaters": 1}
    assert "'refrigerator'" in telemetry.warnings[0]
    with pytest.raises(InputError, match="several groups"):
        read(f"temperature,mode\n{GOOD}")
    with pytest.raises(InputError, match=r"a group other than .*'pool'"):
        read("group,temperature,mode\npool,21,on")


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("temperature,mode\n70,on\n71,off", {}, 'cannot be °C(?s:.*)state.unit = "F"'),
        ("temperature,mode\n294,on", {}, 'state.unit = "K"'),
        ("temperature,mode\n21,on", {"unit": "F"}, 'state.unit = "C"'),
        ("temperature,mode\n0,on", {"fleet__min_temperature": -19, "fleet__max_temperature": -17}, 'unit = "F"'),
        ("temperature (F),mode\n70,on", {"unit": "C"}, "state.unit is 'C'"),
        ("temperature,compressor\n21,on", {}, "state.columns.mode"),
        ("temperature,mode,compressor_on\n21,cool,0\n21,cool,1", {}, "season(?s:.*)state.columns.mode"),
        ("time,temperature,mode\n2026-07-15 16:00,21,on", {}, "state.timezone"),
        ("time,temperature,mode\n2026-11-01 01:30,21,on", {"timezone": "America/New_York"}, "repeated"),
        ("time,temperature,mode\n16:00,21,on", {}, "no date"),
        ("time,temperature,mode\nyesterday,21,on", {}, "not a date and time"),
    ],
)
def test_refusals(telemetry_from, content, keys, message):
    with pytest.raises(InputError, match=message):
        telemetry_from(content, **keys)


@pytest.mark.parametrize(
    "content",
    [
        "temperature,setpoint,mode\n28.2,28,on\n20.8,21,off",
        "temperature (F),setpoint,mode\n82.76,82.4,on\n69.44,69.8,off",
        "temperature (C),Set point (°F),mode\n28.2,82.4,on\n20.8,69.8,off",
    ],
)
def test_setpoints_move_each_device_to_the_band_of_its_group(telemetry_from, content):
    telemetry = telemetry_from(content, fleet__min_temperature=23.7, fleet__max_temperature=24.3)
    assert telemetry.groups["ac"].temperature == pytest.approx([24.2, 23.8])
    assert (telemetry.setpoints, telemetry.warnings) == ({"ac"}, ())


def test_setpoints_that_are_absent_or_absurd(telemetry_from):
    assert not telemetry_from("temperature,setpoint,mode\n21,,on").setpoints
    telemetry = telemetry_from("temperature,setpoint,mode\n" + "25,25,off\n" * 20 + "25,,on\n25,77,on")
    assert telemetry.groups["ac"].temperature == pytest.approx([21] * 20)
    assert "1 with no setpoint" in telemetry.warnings[0]
    assert "1 with a setpoint that no device" in telemetry.warnings[0]


@pytest.mark.parametrize(
    "name",
    [
        "current_temperature",
        "Room Temp (C)",
        "temperatureIndoor",
        "zone air temperature",
        "local_temperature",
        "attributes.current_temperature",
        "reported_temp",
    ],
)
def test_a_bare_temperature_yields_to_a_name_that_says_more(telemetry_from, name):
    assert telemetry_from(f"temperature,{name},mode\n20,21.5,on").groups["ac"].temperature == pytest.approx([21.5])


@pytest.mark.parametrize(
    ("name", "doubted"),
    [("ambient_temperature", True), ("probe temp", True), ("outdoor_temp", False), ("temp_high", False)],
)
def test_a_bare_temperature_is_doubted_beside_one_that_could_be_the_room(telemetry_from, name, doubted):
    text = f"temperature,{name},mode\n20,21.5,on"
    assert any(name in warning for warning in telemetry_from(text).warnings) == doubted
    assert not telemetry_from(text, columns={"temperature": "temperature"}).warnings


def test_a_system_mode_is_doubted_however_few_are_on(telemetry_from):
    assert "season" in telemetry_from("temperature,system_mode\n21,cool\n21,off\n21,off").warnings[0]


@pytest.mark.parametrize("header", ["temperature,room_temperature", "tank_temp,temperature"])
def test_a_tank_is_not_its_room(telemetry_from, header):
    (state,) = telemetry_from(f"{header},mode\n50,20,on", fleet__preset="water-heater").groups.values()
    assert state.temperature == pytest.approx([50])


def test_mode_words_of_equipment_and_of_the_settings(telemetry_from):
    text = "temperature,System Mode\n21,compressorCoolStage2On\n21,compressorHeatOff\n21,Boost\n21,2.0\n21,1"
    with pytest.raises(InputError, match=r"'Boost'(?s:.*)state\.modes"):
        telemetry_from(text)
    telemetry = telemetry_from(text, modes={"boost": "on", 2: True, "1": "off"})
    assert telemetry.groups["ac"].on.tolist() == [True, False, True, True, False]


@pytest.mark.parametrize(
    ("modes", "keys", "doubted"),
    [
        (["cool"] * 8, {}, True),
        (["Cool"] * 9 + ["off"], {}, True),
        (["cool"] * 4 + ["off"] * 9 + ["heat_cool"], {}, True),
        (["cool"] * 4 + ["off"] * 6, {}, False),
        (["cool"] * 9 + ["idle"], {}, False),
        (["cooling"] * 8, {}, False),
        (["cool"] * 8, {"columns": {"mode": "state"}}, False),
    ],
)
def test_a_season_does_not_pass_for_the_machine(telemetry_from, modes, keys, doubted):
    telemetry = telemetry_from("temperature,state\n" + "".join(f"21,{mode}\n" for mode in modes), **keys)
    assert any("season" in warning for warning in telemetry.warnings) == doubted


@pytest.mark.parametrize(
    ("unit", "good", "zero"), [("C", 21, "0"), ("F", 69.8, "0.0"), ("F", 69.8, "32"), ("K", 294.15, "0")]
)
def test_offline_sensors_are_left_out_however_many(telemetry_from, unit, good, zero):
    telemetry = telemetry_from(f"temperature ({unit}),mode\n" + f"{good},on\n" * 4 + f"{zero},off\n" * 6)
    assert telemetry.groups["ac"].temperature == pytest.approx([21] * 4)
    assert "6 with exactly 0 degrees" in telemetry.warnings[0]


@pytest.mark.parametrize(("band", "others"), [((1, 4), (4, 5)), ((20, 22), (0.4, 1.5))])
def test_a_zero_near_the_band_or_among_its_like_is_a_reading(telemetry_from, band, others):
    text = "temperature (C),mode\n" + "".join(f"{value},on\n" for value in (0, *others))
    telemetry = telemetry_from(text, fleet__min_temperature=band[0], fleet__max_temperature=band[1])
    assert (len(telemetry.groups["ac"]), telemetry.warnings) == (3, ())

"""Vendors' exports as downloaded, for a fit and as telemetry, and the equipment that they show."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tclcore.errors import InputError
from tclcore.inputs.logs.homes import read_logs
from tclcore.settings.logs import load_fit_settings

TIMES = pd.date_range("2026-01-15T05:00Z", periods=60, freq="5min")
ROOM = np.round(20 + 0.5 * np.sin(np.arange(60)), 1)
RUN, HIGH, BACKUP = (np.resize(each, 60) for each in ([0, 120, 300, 300, 60], [0, 0, 90, 300, 0], [0, 0, 0, 300, 0]))
PLAIN = pd.DataFrame({"time": TIMES, "temperature": ROOM, "runtime": RUN})


@pytest.fixture
def read(tmp_path):
    def reader(table, *overrides):
        (path := tmp_path / "den.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False))
        return read_logs([Path(path)], load_fit_settings(None, ["site.timezone=UTC", *overrides]))

    return reader


EXPORTS = {
    "portal": {
        "Current Temp (C)": ROOM,
        "Heat Stage 1 (sec)": RUN,
        "Heat Stage 2 (sec)": HIGH,
        "Aux Heat 1 (sec)": BACKUP,
    },
    "API": {"T_ctrl": ROOM, "compHeat1": RUN, "compHeat2": HIGH, "auxHeat1": BACKUP, "fan": RUN},
    "beestat": {
        "Indoor Temperature": ROOM,
        "Compressor 1": RUN - HIGH,
        "Compressor 2": HIGH,
        "Compressor Mode": np.where(RUN > 0, "heat", "off"),
        "Auxiliary Heat 1": BACKUP,
        "System Mode": "auto",
    },
}


@pytest.mark.parametrize("export", EXPORTS)
def test_stages_and_backup_heat_of_ecobees_exports(read, export):
    logs = read(pd.DataFrame({"Timestamp": TIMES, **EXPORTS[export]}))
    (home,) = logs.homes
    assert_allclose(
        np.c_[home.duty, home.second_stage, home.backup][:-1], np.c_[RUN, HIGH, BACKUP][:-1] / 300, atol=1e-6
    )
    assert (home.averaged, home.furnace, set(home.direction[home.duty > 0]), logs.warnings) == (True, False, {1}, [])


@pytest.mark.parametrize(
    "columns",
    [
        {"strip heat (min)": BACKUP / 60},
        {"aux_heat": np.where(BACKUP, "on", "off")},
        {"Emergency Heat": (BACKUP > 0) * 1},
        {"backup runtime": BACKUP},
    ],
)
def test_backup_heat_beside_a_plain_run_time(read, columns):
    (home,) = read(PLAIN.assign(**columns)).homes
    assert_allclose(home.backup[:-1], BACKUP[:-1] / 300)
    assert np.isnan(home.second_stage).all()


def test_backup_heat_in_a_log_of_modes(read):
    modes = PLAIN.drop(columns="runtime").assign(mode=np.resize(np.repeat(["idle", "heating", "aux heat"], 2), 60))
    assert_allclose(read(modes).homes[0].backup[:6], [0, 0, 0, 0.5, 1, 0.5])


def test_a_run_time_that_is_not_read_is_named_until_the_settings_place_it(read):
    table = PLAIN.assign(**{"W2 (sec)": BACKUP, "Fan (sec)": 300})
    (warning,) = read(table).warnings
    assert "'W2 (sec)' is not used" in warning
    assert not read(table, "logs.ignore=W2").warnings
    assert read(table, "logs.columns.backup=W2").homes[0].backup[3] == 1


def test_a_unit_of_run_time_that_is_not_known_is_asked_about(read):
    with pytest.raises(InputError, match="'ticks'"):
        read(PLAIN.rename(columns={"runtime": "runtime (ticks)"}))


@pytest.mark.parametrize(
    ("columns", "furnace"),
    [
        ({"Heat Stage 1 (sec)": RUN, "System Mode": np.where(RUN > 0, "heatStage1On", "heatOff")}, True),
        ({"Heat Stage 1 (sec)": RUN, "System Mode": np.where(RUN > 0, "compressorHeatStage1On", "heatOff")}, False),
        ({"compHeat1": 0, "compCool1": 0, "auxHeat1": RUN}, True),
    ],
)
def test_a_furnace_is_noticed(read, columns, furnace):
    assert read(PLAIN.drop(columns="runtime").assign(**columns)).homes[0].furnace is furnace


@pytest.mark.parametrize(("last", "hours", "frozen"), [(120, 8, True), (0, 50, True), (300, 50, True), (0, 12, False)])
def test_a_logger_that_repeats_its_last_row_is_a_gap(read, last, hours, frozen):
    times = pd.date_range(TIMES[-1], periods=12 * hours, freq="5min")[1:]
    logs = read(pd.concat([PLAIN, pd.DataFrame({"time": times, "temperature": 20.25, "runtime": last})]))
    assert np.isnan(logs.homes[0].duty[60:-1]).all() == any("frozen" in warning for warning in logs.warnings) == frozen
    assert np.isfinite(logs.homes[0].duty[:60]).all()


def nest(quoted):
    rows = (
        {"interval_start": str(time), "interval_end": str(time + TIMES.freq), "indoor_temp": room, "heating_target": 20}
        | {"heating_time": int(run) * (row < 30), "cooling_time": int(run) * (row >= 30), "cooling_target": 25}
        for row, (time, room, run) in enumerate(zip(TIMES, ROOM, RUN, strict=True))
    )
    lines = map(json.dumps, rows)
    return "\r\n".join('"' + line.replace('"', '""') + '"' if quoted else line for line in lines)


@pytest.mark.parametrize("quoted", [False, True])
def test_nests_export(read, quoted):
    (home,) = read(nest(quoted)).homes
    assert_allclose((home.duty * home.direction)[:-1], (RUN / 300 * np.repeat([1, -1], 30))[:-1])
    assert (home.heat_setpoint[0], home.cool_setpoint[0]) == (20, 25)


def test_the_other_season_is_no_rest_of_the_column_that_was_stated(read):
    logs = read(nest(False), "logs.columns.runtime=cooling_time")
    assert np.isnan(logs.homes[0].duty[1:31]).all()
    assert "'heating_time'" in logs.warnings[0]


def test_home_assistants_history_is_a_log_and_telemetry(read, telemetry_from):
    minutes = np.cumsum(np.resize([1, 1, 2, 1, 7, 1, 3, 34], 80))
    action = np.resize(np.repeat(["heating", "idle"], 4), 80)
    text = "entity_id,state,last_changed,current_temperature,hvac_action,target_temp_high,target_temp_low,temperature\n"
    text += "".join(
        f"climate.den,heat,{TIMES[0] + pd.Timedelta(minutes=minute)},19.5,{each},,,20\n"
        for minute, each in zip(minutes, action, strict=True)
    )
    (home,) = read(text).homes
    assert (home.device, home.heat_setpoint[0], np.isnan(home.duty).sum() <= 2) == ("climate.den", 20, True)
    assert np.nansum(home.duty) * 5 == pytest.approx(np.diff(minutes)[action[:-1] == "heating"].sum())
    telemetry = telemetry_from(text, fleet__kind="heating")
    assert (telemetry.groups["ac"].temperature.tolist(), telemetry.warnings) == ([20.5], ())


@pytest.mark.parametrize(("kind", "placed"), [("cooling", 20), ("heating", 26)])
def test_telemetry_takes_the_setpoint_of_its_season(telemetry_from, kind, placed):
    text = "System Mode,Cool Set Temp (F),Heat Set Temp (F),Current Temp (F)\ncompressorCoolOff,78.8,68,77\n"
    assert telemetry_from(text, fleet__kind=kind).groups["ac"].temperature == pytest.approx([placed])


def test_serials_that_a_spreadsheet_rounded_name_no_home(read):
    assert read("#,Thermostat,identifier,3.11012E+11\n" + PLAIN.to_csv(index=False)).homes[0].device == "den"
    assert read(PLAIN.assign(serial="3.11012E+11")).homes[0].device == "den"
    with pytest.raises(InputError, match="rounded"):
        read(PLAIN.assign(serial=np.repeat(["3.11012E+11", "4.11012E+11"], 30)))
    assert [home.device for home in read(pd.concat([PLAIN.assign(id="007"), PLAIN.assign(id="7")])).homes] == [
        "007",
        "7",
    ]


def test_sensors_that_take_turns_are_not_one_home(read):
    with pytest.raises(InputError, match=r"logs\.where"):
        read(PLAIN.assign(sensor=np.resize(["up", "down"], 60)))


def test_an_id_is_the_same_however_its_accent_is_stored(read):
    logs = read(PLAIN.assign(device=np.repeat(["Caf\u00e9", "Cafe\u0301"], 30)))
    assert [home.device for home in logs.homes] == ["Café"]


def test_a_void_row_is_a_gap_in_a_log_and_no_device_in_telemetry(read, telemetry_from):
    (home,) = read(PLAIN.assign(status=np.where(PLAIN.index == 2, "invalid", "ok"))).homes
    assert np.flatnonzero(np.isnan(home.duty[:-1])).tolist() == [2]
    telemetry = telemetry_from("temperature,mode,online\n20.5,on,true\n21,on,false\n")
    assert (telemetry.groups["ac"].temperature.tolist(), "state.ignore" in telemetry.warnings[0]) == ([20.5], True)
    assert not telemetry_from("temperature,mode,status\n20.5,on,running\n21,off,idle\n").warnings


def test_other_heat_with_no_unit_of_time_is_not_passed_over(read):
    assert "'furnace' is not used" in read(PLAIN.assign(furnace=BACKUP)).warnings[0]
    with pytest.raises(InputError, match="'kWh'"):
        read(PLAIN.assign(backup_heat_kwh=BACKUP))


def test_home_assistants_history_as_json(read):
    states = [
        {"entity_id": "climate.den", "last_updated": str(time)}
        | {"attributes": {"current_temperature": room, "hvac_action": "heating" if run else "idle"}}
        for time, room, run in zip(TIMES, ROOM, RUN, strict=True)
    ]
    assert_allclose(read(json.dumps([states])).homes[0].temperature, ROOM, atol=1e-5)

"""Reading logs in the forms that they come in."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tclcore.errors import InputError
from tclcore.inputs.logs.homes import read_logs
from tclcore.settings.logs import load_fit_settings

TIMES = pd.date_range("2026-07-15T05:00Z", periods=60, freq="5min")
ROOM = np.round(23 + 0.5 * np.sin(np.arange(60)), 1)
RUN = np.resize([0, 120, 300, 300, 60, 0], 60)
PLAIN = pd.DataFrame({"time": TIMES, "temperature": ROOM, "runtime": RUN, "setpoint": 23.0, "outdoor": 30.0})
LOCAL = TIMES.tz_convert("America/Chicago").tz_localize(None)


def read(table, *overrides, name="den.csv"):
    Path(name).write_text(table if isinstance(table, str) else table.to_csv(index=False), encoding="utf-8")
    return read_logs([Path(name)], load_fit_settings(None, ["site.timezone=America/Chicago", *overrides]))


def fahrenheit(table):
    return table.assign(**{name: (table[name] * 1.8 + 32).round(2) for name in ("temperature", "setpoint", "outdoor")})


FORMS = {
    "plain": (PLAIN,),
    "shuffled, with rows twice": (pd.concat([PLAIN, PLAIN[5:9]]).sample(frac=1, random_state=0),),
    "local times": (PLAIN.assign(time=LOCAL),),
    "°F in the heading": (fahrenheit(PLAIN).rename(columns={"temperature": "Indoor Temp (°F)"}),),
    "°F unstated": (fahrenheit(PLAIN),),
    "minutes": (PLAIN.assign(runtime=RUN / 60).rename(columns={"runtime": "runtime (min)"}),),
    "percent": (PLAIN.assign(runtime=RUN / 3).rename(columns={"runtime": "duty (%)"}),),
    "units in the cells": (PLAIN.assign(runtime=[f"{seconds} s" for seconds in RUN]),),
    "own names": (PLAIN.rename(columns={"runtime": "y1"}), "logs.columns.runtime=y1"),
    "run time before the row": (PLAIN.assign(runtime=np.roll(RUN, 1)), "logs.labels=end"),
    "continental": (PLAIN.to_csv(index=False, sep=";", decimal=","),),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_home(form):
    (home,) = read(*FORMS[form]).homes
    assert (home.device, home.start, home.step_seconds) == ("den", TIMES[0].timestamp(), 300)
    assert_allclose(home.temperature, ROOM, atol=1e-4)
    assert_allclose(home.duty[:-1], RUN[:-1] / 300, atol=1e-6)
    assert_allclose([home.cool_setpoint[0], home.outdoor[0]], [23, 30], atol=1e-4)


def test_an_ecobee_export_is_read_as_downloaded():
    text = (
        "#,Thermostat,identifier,311012345678\n#,Thermostat,name,Hall\n#,Start,date,2026-01-05\n#,End,date,2026-01-05\n\n"
        "Date,Time,System Setting,System Mode,Calendar Event,Program Mode,Cool Set Temp (F),Heat Set Temp (F),"
        "Current Temp (F),Current Humidity (%RH),Outdoor Temp (F),Wind Speed (km/h),Cool Stage 1 (sec),"
        "Heat Stage 1 (sec),Aux Heat 1 (sec),Fan (sec),DM Offset,Thermostat Temperature (F),Thermostat Motion\n"
    )
    for minute, (heat, auxiliary) in enumerate([(0, 0), (150, 0), (300, 45), (300, 0), (0, 0)]):
        text += (
            f"2026-01-05,00:{5 * minute:02}:00,heat,heatOff,,Sleep,77,68,68.9,40,32,0,0,{heat},{auxiliary},300,,70,0,\n"
        )
    (home,) = read(text + "2026-01-05,00:25:00" + "," * 18 + "\n").homes
    assert (home.device, home.averaged, home.direction[1]) == ("311012345678", True, 1)
    assert_allclose(home.duty, [0, 0.5, 1, 1, 0, np.nan])
    assert_allclose(home.backup, [0, 0, 0.15, 0, 0, np.nan])
    assert_allclose([home.temperature[0], home.heat_setpoint[0], home.cool_setpoint[0]], [20.5, 20, 25], atol=1e-4)


@pytest.mark.parametrize(("start", "lost"), [("2026-03-08T06:00Z", 0), ("2026-11-01T05:00Z", 24)])
def test_a_clock_change_moves_no_row(start, lost):
    times = pd.date_range(start, periods=60, freq="5min").tz_convert("America/Chicago").tz_localize(None)
    (home,) = read(PLAIN.assign(time=times)).homes
    known = np.isfinite(home.temperature)
    assert (~known).sum() <= lost
    assert_allclose(home.temperature[known], ROOM[known], atol=1e-4)


def test_missing_rows_and_wrong_cells_are_gaps():
    logs = read(PLAIN.assign(temperature=np.where(np.arange(60) == 3, -999, ROOM)).drop(index=[10, 11]))
    assert list(np.flatnonzero(np.isnan(logs.homes[0].temperature))) == [3, 10, 11]
    assert np.isnan(logs.homes[0].duty[10:12]).all()
    assert "line 5: '-999.0'" in logs.warnings[0]


@pytest.mark.parametrize(
    ("words", "overrides"),
    [(["compressorCoolOff", "compressorCoolStage1On"], []), (["rest", "Y1"], ["logs.modes={rest='off',y1='on'}"])],
)
def test_modes_have_the_words_of_telemetry(words, overrides):
    (home,) = read(PLAIN.drop(columns="runtime").assign(mode=np.resize(np.repeat(words, 2), 60)), *overrides).homes
    assert_allclose(home.duty[:4], [0, 0.5, 1, 0.5])


def test_a_log_of_changes_is_put_on_even_rows():
    times = TIMES[0] + pd.to_timedelta([0, 7, 18, 22, 41, 50], "min")
    (home,) = read(pd.DataFrame({"time": times, "temperature": 23, "mode": ["off", "on"] * 3})).homes
    assert_allclose(home.duty[:10], [0, 0.6, 1, 0.6, 0.6, 1, 1, 1, 0.2, 0])


@pytest.mark.parametrize("zipped", [False, True])
def test_a_large_file_is_read_in_parts(monkeypatch, zipped):
    monkeypatch.setattr("tclcore.reader.tables.parts.PART_BYTES", 1500)
    table = pd.concat([PLAIN.assign(device=name) for name in "abc"], ignore_index=True).astype({"runtime": str})
    table.loc[170, "runtime"] = "soon"
    content = b"A title\n" + table.to_csv(index=False).encode()
    Path("all.csv").write_bytes(gzip.compress(content) if zipped else content)
    logs = read_logs([Path("all.csv")], load_fit_settings())
    assert [home.device for home in logs.homes] == ["a", "b", "c"]
    assert_allclose([home.temperature for home in logs.homes], [ROOM] * 3, atol=1e-4)
    assert "line 173: 'soon'" in logs.warnings[0]
    assert len(read_logs([Path("all.csv")], load_fit_settings(None, ["logs.where.device=c"])).homes) == 1


def test_a_home_may_span_the_files_of_a_folder():
    Path("logs").mkdir()
    for name, part in (("a", PLAIN[:30]), ("b", PLAIN[30:])):
        part.assign(device="den").to_csv(f"logs/{name}.csv", index=False)
    Path("logs/README.md").write_text("Where these came from")
    (home,) = read_logs([Path("logs")], load_fit_settings()).homes
    assert_allclose(home.temperature, ROOM, atol=1e-4)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (PLAIN[::12], "60 min apart"),
        (PLAIN.assign(runtime=RUN.cumsum()), "not a total"),
        (PLAIN.assign(runtime=RUN / 60), "if they are minutes"),
        (pd.concat([PLAIN, PLAIN.assign(temperature=ROOM + 1)]), "several homes"),
        (PLAIN[:2], "fewer than three rows"),
    ],
)
def test_a_home_that_cannot_be_read_is_set_aside(table, words):
    assert words in read(table).set_aside[0].reason


@pytest.mark.parametrize(
    ("table", "overrides", "words"),
    [
        (PLAIN.drop(columns="runtime"), [], "logs.columns.runtime"),
        (PLAIN.drop(columns="time"), [], r"(?s)none of the columns .* holds times.*logs\.time_format"),
        (PLAIN.drop(columns="runtime").assign(mode="Y1"), [], r"logs\.modes"),
        (fahrenheit(PLAIN), ["logs.unit=C"], "not a room's temperature"),
        (PLAIN, ["logs.units=C"], "Did you mean 'unit'"),
        (PLAIN, ["logs.labels=middle"], "logs.labels: it should be"),
        (PLAIN, ["fleet.spread=0.1"], "takes only"),
        (PLAIN, ["fleet.count=many"], "fleet.count"),
    ],
)
def test_a_refusal_names_the_remedy(table, overrides, words):
    with pytest.raises(InputError, match=words):
        read(table, *overrides)


def test_times_without_a_zone_are_not_set_against_a_meter():
    PLAIN.assign(time=LOCAL).to_csv("den.csv", index=False)
    with pytest.raises(InputError, match=r"site\.timezone"):
        read_logs([Path("den.csv")], load_fit_settings(meter="meter.csv"))


@pytest.mark.parametrize(
    ("groups", "overrides", "stated"),
    [
        (["count = 700"], [], {"fleet.count": 700}),
        (["count = 700"], ["fleet.count=900"], {"fleet.count": 900}),
        (["cop = 3"], [], {}),
        (['name = "a"\ncount = 700', 'name = "b"\ncount = 50'], [], {}),
    ],
)
def test_a_sites_lone_group_gives_the_fit_its_count(tmp_path, groups, overrides, stated):
    (file := tmp_path / "tclplan.toml").write_text("".join(f"[[fleet]]\n{group}\n" for group in groups))
    assert load_fit_settings(file, ["site.timezone=UTC", *overrides]).fleet_changes == stated

"""A whole fit, as people run it."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tclcore
from flows.cli.app import app
from tclcore.settings.fleet import DeviceGroup
from tclcore.studies.fitting.presentation import fit_markdown, fit_text
from tclcore.studies.fitting.synthetic import synthetic_weather, write_synthetic_logs
from tests.support.logged_homes import START, ZONE

THERMOSTATS = Path(__file__).parents[4] / "shared/data/thermostats"


def fit(rows, *overrides, **files):
    rows.to_csv("logs.csv", index=False)
    return tclcore.fit("logs.csv", overrides=[f"site.timezone={ZONE}", *overrides], **files)


def some(logged, *numbers):
    return logged.rows()[lambda rows: rows.device.isin([f"home {number}" for number in numbers])]


def test_the_command_writes_tables_that_a_site_can_append():
    group = DeviceGroup(preset="cooled-house", count=500)
    write_synthetic_logs(Path(), group, synthetic_weather(START, 4, ZONE), ZONE, homes=20)
    line = f"fit logs.csv --weather observed.csv --meter meter.csv --set fleet.count=500 --set site.timezone={ZONE}"
    result = CliRunner().invoke(app, f"{line} --output out/houses.toml --direct --json", catch_exceptions=False)
    record, text = json.loads(result.stdout), Path("out/houses.toml").read_text()
    assert tomllib.loads(text) == {"fleet": record["fleet"]}
    assert len(record["homes"]) == 20
    assert all(0 < home["error"] < home["error_no_change"] for home in record["homes"])
    assert Path(record["figure"]).read_bytes().startswith(b"\x89PNG")
    Path("site.toml").write_text('name = "town"\n[plan]\nsolver = "sweep"' + text)
    (found,) = tclcore.load_settings("site.toml").fleet
    assert (found.count, found.max_offset) == (500, 0)
    assert found.rated_power == pytest.approx(group.rated_power, rel=0.15)


@pytest.mark.parametrize(("name", "words"), [("site.toml", "site.toml"), ("logs.csv", "ends in .toml")])
def test_the_output_replaces_nothing_else(name, words):
    Path(name).write_text('name = "town"\n[[fleet]\ncount = 1\n')
    with pytest.raises(tclcore.InputError, match=words):
        CliRunner().invoke(app, f"fit logs.csv --output {name} --direct", catch_exceptions=False)


def test_too_little_is_refused_with_what_is_needed(cooled):
    with pytest.raises(tclcore.InputError, match=r"(?s)home 0: it has 1\.0 days.*at least 3 days"):
        fit(some(cooled, 0)[:288])
    with pytest.raises(tclcore.InputError, match="give --weather"):
        fit(some(cooled, 0).drop(columns="outdoor"))


@pytest.mark.parametrize(("warmer", "doubted"), [(1, False), (4, True)])
def test_weather_that_the_logs_contradict_is_doubted(cooled, warmer, doubted):
    rows = some(cooled, 0)
    rows[["time"]].assign(**{"temperature (C)": rows.outdoor + warmer}).to_csv("other.csv", index=False)
    warnings = fit(rows, f"weather.timezone={ZONE}", weather="other.csv").warnings
    assert any(f"{warmer}.0 °C (RMS) from the logs' own" in each for each in warnings) == doubted


def test_fahrenheit_changes_what_is_shown_and_not_what_is_written(cooled):
    rows = some(cooled, 0)
    celsius, fahrenheit = fit(rows), fit(rows, "site.temperature_unit=F")
    assert (fahrenheit.fleet, fahrenheit.homes) == (celsius.fleet, celsius.homes)
    assert f" {1.8 * celsius.homes[0].error_no_change:.2f} " in fit_text(fahrenheit)
    assert f"to {32 + 1.8 * rows.outdoor.max():.0f} °F outdoors" in fit_text(fahrenheit)


def test_homes_are_set_aside_with_their_reasons(cooled):
    home = some(cooled, 0)
    odd = {
        "brief": (home[:300], "1.0 days"),
        "idle": (home.assign(runtime=0), "never ran"),
        "stuck": (home.assign(temperature=22.0), "does not clearly cool"),
        "unwired": (home.assign(runtime=np.random.default_rng(0).permutation(home.runtime)), ""),
    }
    result = fit(pd.concat([home, *(rows.assign(device=name) for name, (rows, _) in odd.items())]))
    reasons = {each.device: each.reason for each in result.set_aside}
    assert [each.device for each in result.homes] == ["home 0"]
    assert all(words in reasons[name] for name, (_, words) in odd.items())
    for text in (fit_text(result), fit_markdown(result)):
        assert "idle: its machine never ran." in text
        assert "logs give only ratios" in text


def test_a_group_with_no_usable_home_gets_no_table(cooled):
    result = fit(pd.concat([some(cooled, 0).assign(group="old"), some(cooled, 1)[:100].assign(group="new")]))
    assert [table["name"] for table in result.fleet] == ["old"]
    assert any("'new'" in warning for warning in result.warnings)


def test_a_log_of_both_seasons_gives_either(cooled, heated):
    winter = some(heated, 0).assign(time=lambda rows: rows.time - pd.Timedelta(days=6))
    both = pd.concat([winter, some(cooled, 0)])
    for kind, setpoint in (("heating", 19.5), ("cooling", 22.5)):
        result = fit(both, f"fleet.kind={kind}")
        assert result.homes[0].days == pytest.approx(6, abs=0.1)
        assert result.fleet[0]["min_temperature"] < setpoint < result.fleet[0]["max_temperature"]
        assert any("were left out" in note for note in result.notes)


def test_the_logs_name_the_groups(cooled, heated):
    rows = pd.concat([some(cooled, 0, 1, 2).assign(group="south"), some(heated, 0).assign(group="north")])
    tables = fit(rows, "fleet.count=1000", "fleet.north.rated_power=5").fleet
    found = [(table["name"], table["kind"], table["count"], table["rated_power"]) for table in tables]
    assert found == [("south", "cooling", 750, 3), ("north", "heating", 250, 5)]


def test_a_meter_that_cannot_be_right_is_refused(cooled):
    rows = some(cooled, 0, 1)
    for meter, words in ((1000 * cooled.meter, "the meter's unit"), (cooled.meter[:1440], "a fit needs 2")):
        meter.to_csv("meter.csv")
        with pytest.raises(tclcore.InputError, match=words):
            fit(rows, "fleet.count=400", meter="meter.csv")


def test_a_meter_without_a_count_gives_one_and_its_stuck_hours_are_left_out(cooled):
    cooled.meter.mask((np.arange(len(cooled.meter)) // 720) == 3, 0.01).to_csv("meter.csv")
    result = fit(cooled.rows(), "fleet.rated_power=3.5", meter="meter.csv")
    assert result.fleet[0]["count"] == pytest.approx(400, rel=0.05)
    assert any("12 h are left out" in warning for warning in result.warnings)


@pytest.mark.skipif(not THERMOSTATS.is_dir(), reason="the public logs are kept outside the project")
@pytest.mark.parametrize("floor", ["down", "up"])
def test_real_homes_are_foreseen_better_than_by_no_change(floor):
    (home,) = tclcore.fit(THERMOSTATS / f"ecobee_austin_{floor}_2018-08.csv").homes
    assert home.error < 0.55 * home.error_no_change

"""Settling from files alone, as for a programme that tclplan never steered."""

import io
import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tclcore
from flows.cli.app import app
from tclcore.reader.tables import parts
from tclcore.settings.loading import with_overrides
from tests.support.summer import ZONE, Summer

REAL = Path(__file__).parents[3] / "shared/data/fleets"


@pytest.fixture(scope="module")
def summer():
    return Summer(homes=60, days=16, events=2, quiet_days=12, precool=1, rotate=False)


@pytest.fixture
def files(summer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return summer.write(tmp_path)


def settle(files, *changes, start=None, **replaced):
    settings = with_overrides(tclcore.Settings(), [f"site.timezone={ZONE}", *changes])
    return tclcore.settle(settings, start, **files | replaced)


def written(table, name="changed.csv", **keys):
    table.to_csv(name, index=False)
    return {"path": name, **keys}


def by_home(files, rows, *changes, **keys):
    return settle(files, *changes, metered=written(rows, timezone=ZONE, **keys))


@pytest.fixture(scope="module")
def rows(summer):
    """Of a few homes."""
    rows = summer.meter_rows()
    return rows[rows.meter < "000010"]


def test_the_command_gives_a_table_a_figure_csv_and_json(files, summer, monkeypatch):
    # A command takes over the library's log, which other tests read.
    library = logging.getLogger("tclcore")
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(library, name, getattr(library, name))
    arguments = ["settle", "--direct", *(f"--{role}={path}" for role, path in files.items())]
    arguments += ["--set", "settle.holidays=[2026-06-05]"]
    record = json.loads(CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False).stdout)
    assert [pd.Timestamp(event["start"]) for event in record["events"]] == summer.events.start.tolist()
    assert "site.timezone" in record["warnings"][0] and 0 < record["methods"]["regression"]["error"] < 20
    assert all("roster" in event["not_settled"]["control-group"] for event in record["events"])
    found = pd.DataFrame([event["methods"]["regression"] for event in record["events"]])
    assert ((found.low < summer.truth) & (summer.truth < found.high) & (found.high < 0)).all()
    assert (found.preparation > 0).all() and (found.rebound > 0).all()
    intervals = pd.read_csv("settle.csv").query("method == 'regression' and phase == 'event'")
    assert (intervals.groupby("event")["above baseline (MW)"].sum() / 4).tolist() == pytest.approx(
        found.delivered, 1e-4
    )
    first = record["events"][0]
    during = pd.DataFrame(first["intervals"]).query("phase == 'event'")
    assert (during.metered - during.baseline).sum() / 4 == pytest.approx(first["methods"][first["best"]]["delivered"])
    assert Path("settle.png").read_bytes().startswith(b"\x89PNG")
    table = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
    assert f"{found.delivered[0]:.3f}" in table and "regression *" in table and "inflates a shed" in table
    before = files["events"].read_text()
    refused = CliRunner().invoke(app, [*arguments, "--csv", "events.csv"])
    assert "would be lost" in str(refused.exception) and files["events"].read_text() == before


def test_zeros_that_pad_the_observed_weather_are_not_a_cold_day(files, summer):
    weather = pd.read_csv(files["observed"])
    last_day = pd.to_datetime(weather.time, utc=True) >= summer.events.start[1] - pd.Timedelta(hours=6)
    weather.loc[last_day, weather.columns[1]] = 0
    result = settle(files, observed=written(weather))
    assert "taken as missing" in result.attrs["warnings"]
    assert "observed weather covers 0%" in result.notes.sel(method="regression")[1].item()


def test_an_event_settles_alike_alone_and_among_others(files, summer):
    last = settle(files, start=summer.events.start[1].isoformat())
    assert last.delivered.to_numpy() == pytest.approx(settle(files).delivered[1:].to_numpy(), nan_ok=True)


def test_meters_by_home_give_the_same_as_their_sum_and_a_roster_gives_a_control_group(files, summer, monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 2**20)
    result = by_home(files, summer.meter_rows(), "roster.path=roster.csv", "settle.held_out=[0, 1]")
    assert result.delivered[:, 1:].to_numpy() == pytest.approx(
        settle(files).delivered[:, 1:].to_numpy(), 1e-3, nan_ok=True
    )
    control = result.sel(method="control-group")
    assert ((control.low < summer.truth) & (summer.truth < control.high) & (control.high < 0)).all()
    assert result.homes.to_numpy().tolist() == [60, 60]


def hourly_for_some(rows):
    slow = rows.meter < "000003"
    hours = rows[slow].assign(time=rows.time.str[:14] + "00").groupby(["meter", "time"], as_index=False).sum()
    return pd.concat([hours, rows[~slow]]), {}


def labelled_by_ends(rows):
    return rows.assign(time=pd.to_datetime(rows.time) + pd.Timedelta(minutes=15)), {"labels": "end"}


def as_registers(rows):
    used = rows["usage (kWh)"]
    return rows.assign(**{"usage (kWh)": used.groupby(rows.meter).cumsum() - used}), {"cumulative": True}


@pytest.mark.parametrize(
    "export",
    [
        hourly_for_some,
        labelled_by_ends,
        as_registers,
        lambda rows: (pd.concat([rows.sample(frac=1, random_state=0), rows[:500]]), {}),
        lambda rows: (rows.rename(columns={"meter": "point"}), {"columns": {"device": "point"}}),
    ],
)
def test_other_exports_of_the_same_meters_give_the_same_load(files, rows, summer, export):
    table, keys = export(rows)
    load = by_home(files, table, **keys).metered.sel(method="regression").to_series().resample("h").mean().dropna()
    truth = summer.power.iloc[:, :10].sum(axis=1).resample("h").mean().tz_localize(None) / 1000
    assert load.to_numpy() == pytest.approx(truth[load.index].to_numpy(), rel=1e-3)


def test_a_large_home_that_misses_an_event_is_no_shed(files, rows, summer):
    large = rows.meter == "000000"
    rows = rows.assign(**{"usage (kWh)": rows["usage (kWh)"].mask(large, rows["usage (kWh)"] + 10)})
    silent = large & rows.time.str.startswith(f"{summer.events.start[0]:%Y-%m-%d}")
    whole, holed = (by_home(files, each).delivered.sel(method="regression")[0].item() for each in (rows, rows[~silent]))
    assert holed == pytest.approx(whole, rel=0.25)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda rows: as_registers(rows)[0], "running total.*metered.cumulative"),
        (lambda rows: rows.assign(**{"usage (kWh)": -rows["usage (kWh)"]}), "opposite sign"),
        (
            lambda rows: pd.concat([rows.assign(flow="in"), rows.assign(flow="out", **{"usage (kWh)": 0})]),
            "metered.where",
        ),
        (lambda rows: rows.rename(columns={"meter": "point"}), "metered.columns.device"),
        (lambda rows: rows.assign(meter="x" + rows.meter), "not in the roster"),
        (lambda rows: rows.assign(time=rows.time.str.replace("2026", "2024")), "no readings near the events"),
    ],
)
def test_meters_that_would_mislead_are_refused_with_the_cause(files, rows, spoil, cause):
    with pytest.raises(tclcore.InputError, match=cause):
        by_home(files, spoil(rows), "roster.path=roster.csv")


def events_from(text):
    return written(pd.read_csv(io.StringIO(text)), timezone=ZONE)


def test_adjoining_rows_are_one_event_and_a_later_one_waits_for_its_readings(files):
    text = (
        "start,end,power (kW)\n2026-06-12 15:00,2026-06-12 16:00,-40\n2026-06-12 16:00,2026-06-12 17:30,-20\n"
        "2026-06-12 17:30,2026-06-12 19:00,0\n2026-06-30 15:00,2026-06-30 16:00,-40\n"
    )
    result = settle(files, events=events_from(text))
    assert result.asked.to_numpy() == pytest.approx([-0.07])
    assert (result.end - result.start).to_numpy() == np.timedelta64(150, "m")
    assert "1 event left out" in result.attrs["warnings"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start,kind\n2026-06-12 15:00,a\n2026-06-13 15:00,a\n", "does not say when the events end"),
        ("start,end\n2026-06-10 15:00,2026-06-12 16:00\n", "more than a day"),
        ("start,end\n2026-06-02 15:05,2026-06-02 15:10\n", "covers 0% of the event"),
        ("start,end\n2025-06-12 15:00,2025-06-12 16:00\n", "No load was measured"),
        ("start,end\n", "no event to settle"),
    ],
)
def test_events_that_cannot_be_settled_are_refused_with_the_cause(files, text, cause):
    with pytest.raises(tclcore.InputError, match=cause):
        settle(files, events=events_from(text))


@pytest.mark.skipif(not REAL.exists(), reason="needs the real fleet's data")
def test_a_real_fleet_settles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fleet = {"path": REAL / "hilo_2023-24.csv", "timezone": "America/Toronto"}
    events = fleet | {"path": REAL / "hilo_events_2023-24.csv"}
    settings = with_overrides(tclcore.Settings(), ["settle.holidays=[2023-12-25, 2024-01-01]"])
    result = tclcore.settle(
        settings, metered=fleet | {"column": "power"}, events=events, observed=fleet | {"column": "outdoor"}
    ).sel(method="regression")
    response = pd.read_csv(events["path"]).response.to_numpy()
    assert result.delivered.count() == 35 and result.overall_error < 9
    assert (result.high[response == "full"] < 0).all()
    idle = result.isel(event=response == "none")
    assert idle.low < 0 < idle.high


def test_a_span_with_one_end_may_lie_far_from_today(files, summer):
    settings = with_overrides(tclcore.Settings(), [f"site.timezone={ZONE}"])
    assert tclcore.settle(settings, end=summer.events.start[1].isoformat(), **files).sizes["event"] == 1
    for span in ({"end": "2001-01-01"}, {"start": "2100-01-01"}):
        with pytest.raises(tclcore.InputError, match="no event to settle in that span"):
            tclcore.settle(settings, **span, **files)

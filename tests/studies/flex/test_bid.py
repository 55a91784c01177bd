"""Bids, against houses that the planner's model does not describe, and against the plans that are asked for them."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import tclcore
from benchmarks import bids
from tclcore.analysis.summary import plan_summary, summary_record
from tclcore.settings.loading import with_overrides
from tclcore.studies.flex.run import presented

START = pd.Timestamp("2026-07-15T19:00Z")
HOUR = pd.Timedelta(hours=1)


def site_in(folder, *overrides, start=START):
    (folder / "tclplan.toml").write_text(bids.SETTINGS, encoding="utf-8")
    hours = pd.date_range(start.floor("h") - 3 * HOUR, periods=9, freq="h", name="time")
    pd.DataFrame({"temperature (C)": 33.0}, hours).to_csv(folder / "forecast.csv")
    return tclcore.load_settings(folder / "tclplan.toml", ["bid.members=16", *overrides])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    changes = "fleet.control=setpoint", "fleet.fit_warning=Few days were logged.", "site.temperature_unit=F"
    return site_in(tmp_path_factory.mktemp("bid"), *changes)


@pytest.fixture(scope="module")
def bid(site):
    return tclcore.flexibility(site, START, hours=1, prepare_minutes=30)


def test_a_bid_is_ordered_and_within_what_the_fleet_draws(bid, site):
    assert ((bid.p90 > 0) & (bid.p90 < bid.p50) & (bid.p50 < bid.ask)).all()
    assert 0.3 < bid.p50.sel(direction="shed") / bid.baseline_power.mean() < 1
    assert bid.p50_a_home.values == pytest.approx(1000 * bid.p50.values / bids.HOMES)
    shed = bid.uncertainty.sel(direction="shed")
    assert shed.sel(cause="weather") > shed.sel(cause="chance") > 0
    assert not site.archive.path.exists()


def test_a_plan_that_is_asked_for_it_shows_the_same_band_and_warnings(bid, site, tmp_path):
    shed = bid.sel(direction="shed")
    (tmp_path / "event.csv").write_text(f"start,end,power (MW)\n{START},{START + HOUR},{-float(shed.ask)}\n")
    changes = {"request.path": tmp_path / "event.csv", "request.kind": "deviation", "request.gaps": "free"}
    changes |= {"archive.path": tmp_path, "plan.horizon_minutes": 330, "plan.lookahead_minutes": 0}
    plan = tclcore.plan(with_overrides(site, changes | {"plan.period_minutes": 15}), START - HOUR / 2)
    (band,) = summary_record(plan)["event_bands"]
    assert (band["p50"], band["p90"]) == pytest.approx((float(shed.p50), float(shed.p90)), rel=0.05)
    assert "at P90" in dict(plan_summary(plan))["Confidence"]
    assert "Few days" in plan.attrs["warnings"]
    assert set(plan.attrs["warnings"].splitlines()) <= set(bid.attrs["warnings"].splitlines())


def test_it_is_shown_as_text_as_json_and_as_a_picture(bid):
    shown = presented(bid)
    record = json.loads(json.dumps(shown.record()))
    assert record["bid"]["shed"]["p90"] == bid.p90.sel(direction="shed")
    assert set(record["bid"]["absorb"]["uncertainty"]) == {"weather", "fit", "participation", "chance"}
    assert "kW a home" in shown.text() and "0.9 °F" in shown.text() and "°C" not in shown.text()
    assert "Homes that opt out" in shown.markdown()
    assert imread(io.BytesIO(shown.figure())).std() > 0.05


def test_a_forecast_that_ends_before_the_cohorts_recover_does_not_hide_the_rebound(bid, site, monkeypatch):
    """The weather is steady, so that of a later window differs only in how far it reaches."""
    monkeypatch.setattr("tclcore.studies.flex.bid.SIGNS", {"shed": -1})
    late = tclcore.flexibility(with_overrides(site, {"bid.members": 10}), START + 3 * HOUR, hours=1, prepare_minutes=30)
    assert late.rebound_power.item() == pytest.approx(bid.rebound_power.sel(direction="shed").item(), rel=0.5)
    assert "ends 179 min before the cohorts have recovered" in late.attrs["warnings"]


def test_outside_the_allowed_hours_there_is_nothing_to_request(site):
    closed = with_overrides(site, {"bid.members": 10, "fleet.count": 500, "fleet.allowed_hours": [[2, 4]]})
    bid = tclcore.flexibility(closed, START, hours=0.25, prepare_minutes=0)
    assert not bid.ask.any() and "allowed_hours" in bid.attrs["warnings"]
    assert "cannot shed" in presented(bid).text() and "Commit" not in presented(bid).text()


@pytest.mark.parametrize(
    ("hours", "changes", "words"),
    [(0, {}, "0.25 to 12"), (np.nan, {}, "0.25 to 12"), (1, {"bid.members": 0}, "bid.members"), (None, {}, "--hours")],
)
def test_what_cannot_be_bid_is_refused_with_its_remedy(site, hours, changes, words):
    with pytest.raises(tclcore.InputError, match=words):
        tclcore.flexibility(with_overrides(site, changes), START, hours=hours)


@pytest.mark.slow
def test_a_bid_for_tanks_only_sheds_and_shows_who_runs_cold(tmp_path):
    tanks = with_overrides(site_in(tmp_path), {"fleet": [{"preset": "water-tank", "count": 3000}]})
    bid = tclcore.flexibility(tanks, "2026-07-15T10:00Z", hours=3)
    shed = bid.sel(direction="shed")
    assert shed.p90 > 0 == bid.p50.sel(direction="absorb")
    assert shed.ran_cold > shed.ran_cold_anyway
    assert shed.rebound_power > 0
    shown = presented(bid)
    assert "out of hot water" in shown.text() and "cannot absorb" in shown.text() and shown.table.header == ["", "Shed"]


@pytest.mark.slow
def test_a_bid_from_now_has_no_time_to_prepare(tmp_path):
    settings = site_in(tmp_path, start=pd.Timestamp.now("UTC"))
    assert tclcore.flexibility(settings, hours=0.25).attrs["preparation_minutes"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("control", ["policy", "setpoint"])
def test_other_fleets_in_other_weather_meet_the_band_as_often_as_it_says(tmp_path, control):
    site_in(tmp_path)
    days, rng = zip(range(40), bids.synthetic_days(), strict=False), np.random.default_rng(2)
    cases = pd.DataFrame(case for _, day in days for case in bids.one_day(tmp_path, control, *day, 1, rng))
    assert (cases.delivered >= cases.p90).mean() >= 0.8
    assert 0.3 <= (cases.delivered >= cases.p50).mean() <= 0.7

"""The closed loop against a simulated fleet."""

import hashlib

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tclcore.analysis.history.datasets import open_archive
from tclcore.analysis.history.measurements import score
from tclcore.errors import ArchiveError, InputError
from tclcore.settings.loading import load_settings
from tclcore.studies.backtest import loop
from tclcore.studies.backtest.cases import prepare_cases
from tclcore.studies.backtest.checkpoint import CHECKPOINT_FILE
from tclcore.studies.backtest.conditions import Conditions, forecast_misses
from tclcore.studies.backtest.loop import run_case
from tests.support.sites import START, at, plan_at, write_series, write_site

# The coin flips of 4,000 devices scatter by at most this [% of rated power].
SCATTER = 100 / (2 * np.sqrt(4000))


@pytest.fixture
def file(tmp_path):
    return write_site(tmp_path / "site")


def case_of(file, *changes, minutes=90, archive=None):
    (case,) = prepare_cases([file], START, at(minutes), changes=changes, archive=archive)
    return case


def delivered(case):
    return pd.read_csv(case.folder / "metered.csv").iloc[:, 1].to_numpy()


def test_a_fleet_like_the_model_follows_within_its_noise_and_leaves_an_ordinary_archive(file):
    case = case_of(file)
    scores = run_case(case).scores
    assert scores["tracking_error"] < 1.5 * SCATTER
    assert (scores["short_cycles"], scores["runs"], scores["rejected"], scores["fallbacks"]) == (0, 3, 0, 0)
    assert scores["excursion"] <= scores["thermostat_excursion"] + 0.05
    assert list(open_archive(case.folder).state_source.values) == ["telemetry"] * 3
    from_files = score(case.folder, case.folder / "metered.csv", case.folder / "observed.csv", end=at(90))
    assert from_files.tracking_error == pytest.approx(scores["tracking_error"], rel=1e-5)
    assert from_files.forecast_error == pytest.approx(0, abs=1e-5)


def test_the_fleet_persists_and_conserves_heat(file):
    """Between two runs the fleet's mean temperature moves by the heat that leaked in less the heat pumped out."""
    case = case_of(file, "backtest.forecast_error=2")
    run_case(case)
    first, second = (xr.load_dataset(path) for path in open_archive(case.folder).path.values[:2])
    temperature, decay = float(first.initial_temperature.mean()), np.exp(-1 / 120)
    for outdoor, power in zip(case.inputs.weather.temperature[:30], delivered(case)[:30], strict=True):
        temperature = decay * temperature + (1 - decay) * (outdoor - 2 * 2.5 * 1000 * power / 4000)
    assert float(second.initial_temperature.mean()) == pytest.approx(temperature, abs=2e-3)


@pytest.mark.parametrize("change", ["spread=0.3", "forecast_error=3", "missed_share=0.5"])
def test_each_way_of_differing_from_the_model_shows_in_the_error(file, change):
    scores = run_case(case_of(file, f"backtest.{change}")).scores
    assert scores["tracking_error"] > 2.5 * SCATTER
    assert (scores["explained_by_forecast"] > 0.8) == change.startswith("forecast")


def test_devices_that_miss_every_broadcast_are_thermostats(file):
    scores = run_case(case_of(file, "backtest.missed_share=1", minutes=45)).scores
    assert scores["switching_ratio"] == 1


def test_without_telemetry_each_run_starts_from_the_plan_before(file):
    case = case_of(file, "backtest.telemetry=false", minutes=60)
    run_case(case)
    assert list(open_archive(case.folder).state_source.values) == ["telemetry", "previous_plan"]


def test_rejected_plans_leave_the_fleet_on_thermostats(file):
    scores = run_case(case_of(file, "validation.max_switching_ratio=0.01", minutes=60)).scores
    assert (scores["rejected"], scores["switching_ratio"]) == (2, 1)
    assert "tracking_error" not in scores


def test_a_period_longer_than_the_horizon_leaves_gaps_and_the_last_plan_ends_with_the_data(file):
    (case,) = prepare_cases([file], at(360), at(470), changes=["plan.period_minutes=90"])
    assert run_case(case).scores["hours_in_force"] == pytest.approx(80 / 60)


def test_indoor_devices_need_no_weather(file):
    (file.parent / "weather.csv").unlink()
    write_series(file.parent / "request.csv", "power (MW)", np.zeros(200))
    scores = run_case(case_of(file, "fleet.preset=refrigerator", minutes=30)).scores
    assert scores["tracking_error"] < 2 * SCATTER


def test_the_forecast_error_has_the_size_asked_for_and_grows_with_lead_time():
    hours = 5 + np.arange(360) / 60
    misses = np.array([forecast_misses(Conditions(forecast_error=1.5, seed=seed), hours) for seed in range(2000)])
    by_lead = np.sqrt((misses**2).mean(axis=0))
    assert np.sqrt((misses**2).mean()) == pytest.approx(1.5, rel=0.06)
    assert (by_lead[0], by_lead[-1]) == pytest.approx((0.75, 1.98), rel=0.06)


@pytest.mark.parametrize("telemetry", ["true", "false"])
def test_an_interrupted_backtest_resumes_to_the_same_result(file, tmp_path, monkeypatch, telemetry):
    changes = "backtest.spread=0.1", "backtest.missed_share=0.1", f"backtest.telemetry={telemetry}"
    whole, broken = (case_of(file, *changes, archive=tmp_path / name) for name in ("whole", "broken"))
    expected, starts, run_plan = run_case(whole), [], loop.run_plan

    def interrupted_once(settings, start, **options):
        outcome = run_plan(settings, start, **options)
        starts.append(start)
        if len(starts) == 2:
            raise KeyboardInterrupt
        return outcome

    monkeypatch.setattr(loop, "run_plan", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        run_case(broken)
    assert run_case(broken).scores == expected.scores
    assert starts == [at(0), at(30), at(30), at(60)]
    np.testing.assert_array_equal(delivered(broken), delivered(whole))
    np.testing.assert_array_equal(open_archive(broken.folder).plan, open_archive(whole.folder).plan)


def test_a_fleet_does_what_it_did_in_the_first_release(file):
    """The figures are those of release 0.2.0, which kept 0.1.0's. Its devices had other coin flips."""
    scores = run_case(case_of(file, "backtest.missed_share=0.1", "backtest.forecast_error=1")).scores
    released = {"request_error": 1.7862, "delivered_shed": 0.6014, "switching_ratio": 1.2074, "excursion": 0.1369}
    assert {key: scores[key] for key in released} == pytest.approx(released, rel=0.02)
    # A difference between two noisy series, which 4,000 devices give to about a tenth.
    assert scores["tracking_error"] == pytest.approx(2.0828, rel=0.1)


def test_a_case_that_the_first_release_began_is_resumed(file):
    """Its folder is made here as that release made it: by its own digest, with fewer settings and fewer arrays."""
    case = case_of(file, "backtest.seed=3", minutes=30)
    expected = run_case(case).scores["tracking_error"]
    told = load_settings(file).model_dump_json(exclude={"archive", "broker", "meter", "price"})
    world = "Conditions(spread=None, forecast_error=0.0, missed_share=0.0, telemetry=True, seed=3)"
    inputs = case.inputs.request.power.tobytes() + case.inputs.weather.temperature.tobytes()
    digest = hashlib.sha256(f"0.1.0 {case.window} {world}{told}".encode() + inputs).hexdigest()[:10]
    folder = case.folder.rename(case.folder.with_name(f"test-backtest-{digest}"))
    with netCDF4.Dataset(next(folder.glob("*/*.nc")), "r+") as plan:
        plan.settings = told.removesuffix("}") + ',"archive":{"path":"elsewhere"}}'
    with np.load(folder / CHECKPOINT_FILE) as arrays:
        kept = {name: arrays[name] for name in arrays if not name.endswith(("course", "warm_up"))}
    np.savez(folder / CHECKPOINT_FILE, **kept)
    resumed = run_case(case_of(file, "backtest.seed=3", minutes=30))
    assert (resumed.folder, resumed.scores["tracking_error"]) == (folder, expected)
    assert case_of(file, "backtest.seed=3", "backtest.regulator=true", minutes=30).folder != folder


def test_a_spoilt_checkpoint_is_named_and_nothing_is_removed(file):
    case = case_of(file, minutes=30)
    run_case(case)
    (case.folder / CHECKPOINT_FILE).write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(ArchiveError, match=f"{CHECKPOINT_FILE}.*Remove it"):
        run_case(case)
    assert open_archive(case.folder).sizes["plan"] == 1


def test_only_the_very_same_backtest_is_resumed(file):
    folders = [case_of(file).folder, case_of(file, "backtest.seed=1").folder, case_of(file, minutes=60).folder]
    assert case_of(file).folder == folders[0]
    write_series(file.parent / "request.csv", "power (MW)", np.ones(500))
    assert len({*folders, case_of(file).folder}) == 4


def test_the_live_site_is_untouched_even_in_its_own_archive(file):
    settings = load_settings(file)
    live = plan_at(settings, 0).path.parent.parent

    def contents():
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in live.rglob("*") if path.is_file()}

    before = contents()
    run_case(case_of(file, minutes=30, archive=settings.archive.path))
    assert contents() == before
    assert case_of(file).folder.parent == file.parent / "archive-backtests"


def test_every_combination_of_sites_and_values_is_a_case(file, tmp_path):
    vary = ["backtest.spread=0,0.1", "fleet.heat_gain=[0,1],2"]
    cases = prepare_cases([file, write_site(tmp_path / "b", "../b")], START, at(30), vary=vary)
    assert len({case.folder for case in cases}) == 8
    assert cases[6].label == "../b, backtest.spread=0.1, fleet.heat_gain=[0,1]"
    assert (cases[6].conditions.spread, cases[6].settings.fleet[0].heat_gain) == (0.1, (0, 1))
    assert cases[6].folder.parent == tmp_path / "b" / "archive-backtests"


def test_keys_joined_by_a_plus_move_together(file):
    cases = prepare_cases([file], START, at(30), vary=["plan.period_minutes+plan.horizon_minutes=15,20"])
    assert [(case.settings.plan.period_minutes, case.settings.plan.steps) for case in cases] == [(15, 15), (20, 20)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"changes": ["backtest.sprad=1"]}, "spread"),
        ({"changes": ["backtest.missed_share=2"]}, "backtest.missed_share = 2"),
        ({"changes": ["plan.step_seconds=240"]}, "whole number of steps"),
        ({"vary": ["plan.period_minutes"]}, "Cannot vary"),
        ({"vary": ["plan.period_minutes=15,15"]}, "different values"),
        ({"vary": ["plan.period_minutes=15,soon"]}, "period_minutes"),
        ({"vary": ["backtest.seed=1,2", "backtest.seed=3"]}, "varied twice"),
        ({"end": at(-10)}, "Give an --end"),
        ({"end": at(2000)}, r"(?s)weather\.csv.*earlier --end"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(file, options, message):
    with pytest.raises(InputError, match=message):
        prepare_cases([file], START, **{"end": at(60)} | options)
    assert not list(file.parent.glob("archive*"))

"""A backtest of a site of cohorts, and the report on it."""

import pandas as pd
import pytest

import tclcore
from tclcore.archive.index import list_plans
from tclcore.studies.backtest.cases import prepare_cases
from tclcore.studies.backtest.loop import run_case
from tests.support.programme import programme_site
from tests.support.street import MINUTE, START


def test_cohorts_learn_from_simulated_run_times_and_quiet_hours_cost_few_runs(tmp_path):
    programme_site(tmp_path, events=[(240, 330, -0.15)])
    changes = [f"runtime.path={tmp_path / 'never-read.csv'}", "backtest.fleet.mass_resistance=0.7"]
    changes += ["fleet.prepare_hours=0.25", "fleet.recovery_hours=0.5"]
    (case,) = prepare_cases([tmp_path / "tclplan.toml"], START, START + 720 * MINUTE, changes=changes)
    result = run_case(case)
    (event,) = result.events
    assert event["share"] == pytest.approx(1, abs=0.12)
    assert result.scores["runs"] == 9 < case.runs
    assert result.scores["rejected"] == result.scores["fallbacks"] == 0
    assert result.steps.offset.max() > 0.3
    last = list_plans(case.folder).entries[-1].attributes
    assert (last["runtime_source"], last.get("meter_source")) == ("the simulated fleet", None)

    assert result.scores["uncomfortable_hours"] > result.scores["idle_uncomfortable_hours"]
    assert result.steps.uncomfortable[:200].equals(result.steps.idle_uncomfortable[:200])
    reports = pd.read_csv(case.folder / "runtime.csv")
    assert len(reports) == len(reports.drop_duplicates(["time", "cohort"])) == 20 * 720 // 5
    settled = tclcore.settle(tclcore.load_settings(case.folder / "settle.toml"))
    assert settled.delivered.sel(method="control-group").item() == pytest.approx(event["delivered"], rel=0.25)

"""What a run's state says. test_serve.py sees the same through a real server."""

import asyncio
from types import SimpleNamespace

import pandas as pd
import pytest

import tclcore
from flows.backtest import backtest_flow
from flows.parts.field_names import in_fields
from flows.parts.form import form_overrides
from flows.planning import _completion_message, _why_not_due, plan_flow
from flows.report import report_flow
from flows.server import operator_watch
from tclcore.control.stopping import release
from tclcore.pipeline.clock import parse_time
from tclcore.pipeline.run import run_plan
from tclcore.settings.root import Settings
from tests.support.small_site import small_site, write_site


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ({"start": "2026-11-01T01:30"}, "“Start”: the clocks change"),
        ({"fleet": {"min_temperature": 25}}, "“Highest temperature” (22) must be at least 0.01 °C above “Lowest"),
        ({"fleet": {"min_temperature": "2 2"}}, "“Lowest temperature”: '2 2' is not a temperature"),
        ({"fleet": {"count": 5, "group": "acc"}}, "Set “Group” to one of: ac"),
        ({"changes": ["plan.bins=2"]}, "“Other settings”: plan.bins: it should be"),
        ({"changes": ["request.path="]}, "Give “Request file”, or set request.path"),
    ],
)
def test_an_error_names_the_field_to_change(tmp_path, given, wanted):
    file = write_site(tmp_path)
    overrides = [
        *given.get("changes", []),
        *form_overrides(str(file), "", "as in the settings", given.get("fleet", {})),
    ]
    with pytest.raises(tclcore.InputError) as refusal:
        settings = tclcore.load_settings(file, overrides)
        tclcore.plan(settings, parse_time(given.get("start", "now"), settings.site.timezone))
    told = in_fields(str(refusal.value), plan_flow.parameters.properties, given)
    assert wanted in told
    assert not any(word in told for word in ("--", "Override", "fleet.", "_temperature"))


def test_each_flow_has_its_own_fields_and_a_command_stays_as_it_is():
    message = "Give --metered FILE, or an earlier --end, or --weather. See `tclplan list --archive a--end`."
    told = "Give “Metered power”, or an earlier “End”, or weather.path in “Other settings”. See `tclplan list --archive"
    assert in_fields(message, report_flow.parameters.properties, {}).startswith(told)
    assert in_fields("scheduler: it must", backtest_flow.parameters.properties, {}) == "“Dask scheduler”: it must"


def test_the_watch_on_the_operator_outlasts_any_error(monkeypatch, caplog):
    errors = [asyncio.CancelledError(), OSError("too many open files")]

    async def fail(_):
        raise errors.pop()

    monkeypatch.setattr(operator_watch.OperatorWatch, "check", fail)
    monkeypatch.setattr(operator_watch, "POLL_PERIOD", pd.Timedelta(0))
    settings = Settings(request={"source": "openadr", "url": "http://127.0.0.1:1", "ven_name": "fleet"})
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(operator_watch.OperatorWatch(SimpleNamespace(settings=settings)).keep_watch())
    assert "too many open files" in caplog.text


def test_a_skipped_run_gives_its_own_reason(tmp_path):
    settings = small_site(tmp_path, "plan.period_minutes=30")
    start = pd.Timestamp.now("UTC").ceil("30min") + pd.Timedelta(minutes=30)
    run = SimpleNamespace(expected_start_time=start - pd.Timedelta(minutes=5))
    failure = run_plan(small_site(tmp_path, "weather.path=absent.csv"), start, unattended=True)
    assert _why_not_due(settings, run).startswith(f"Run {failure.path.stem} has only just failed")
    assert "absent.csv" in _why_not_due(settings, run)
    plan = run_plan(settings, start)
    assert _why_not_due(settings, run) == f"The period already has a plan, {plan.path.stem}."
    release(settings, "feeder fault", "operator")
    assert "by operator (feeder fault)" in _why_not_due(settings, run)


@pytest.mark.parametrize(("days", "what_if", "warned"), [(365, False, True), (365, True, False), (1, False, False)])
def test_a_start_far_ahead_is_published_with_a_warning_that_the_state_repeats(tmp_path, days, what_if, warned):
    settings = small_site(tmp_path, "fleet.count=2000")
    start = pd.Timestamp.now("UTC").ceil("h") + pd.Timedelta(days=days, hours=1)
    outcome = run_plan(settings, start, what_if=what_if)
    told = _completion_message(outcome, "UTC")
    assert told.startswith("What-if" if what_if else "Published")
    assert ("starts in 365 days" in told) == warned

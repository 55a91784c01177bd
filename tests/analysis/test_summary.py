"""The summary and the figure of one plan."""

import io
from html import unescape

import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib.image import imread

from tclcore.analysis.display import POWER_LINES, TextTable, in_local_time, local_span
from tclcore.analysis.figure import plan_figure
from tclcore.analysis.report.answer import answer
from tclcore.analysis.report.content import gather_report
from tclcore.analysis.summary import markdown_summary, plan_summary
from tclcore.archive.files import read_plan
from tclcore.pipeline.run import run_plan
from tests.analysis.test_stored_plan import STORED
from tests.support.sites import MARKUP, pixels_of
from tests.support.small_site import ROOT, small_site


def test_the_summary_gives_local_time_and_the_error_of_the_series(history):
    plan = history.outcomes["first"].plan
    rows = dict(plan_summary(plan))
    error = 100 * float(np.sqrt(((plan.simulated_power - plan.reference_power) ** 2).mean())) / 22
    assert rows["Plan"] == "test, 2026-07-15 12:00 to 13:00 EDT"
    assert rows["Tracking error"].startswith(f"{error:.2f}% of rated power")
    assert "could be switched off" in rows["Flexibility"]


@pytest.mark.parametrize(
    ("run", "status", "cause"),
    [("fallback", "fallback", "The weather service said"), ("rejected", "rejected", "max_switching_ratio")],
)
def test_a_failed_run_says_why_and_what_is_in_force(history, run, status, cause):
    rows = dict(plan_summary(history.outcomes[run].plan))
    assert rows["Status"] == status
    assert cause in rows["Why"]
    assert "thermostats" in rows["In force"]


def test_a_site_with_only_a_request_has_a_short_summary_that_says_what_is_simulated(history):
    rows = dict(plan_summary(history.outcomes["first"].plan))
    simulated = ["Tracking error", "From the request", "Comfort", "Compressors"]
    assert list(rows) == ["Plan", "Status", "Fleet", "Asked", "Promised", *simulated, "Flexibility", "Inputs", "Solver"]
    assert all("simulated" in rows[label] for label in simulated)
    plan = history.outcomes["first"].plan
    most = float(abs(plan.reference_power - plan.baseline_power).max())
    assert f"at up to {most:.3g} MW ({1000 * most / int(plan.device_count.sum()):.2g} kW a home)" in rows["Promised"]


def test_the_water_heater_preset_states_its_limit():
    assert "13% of what they promised" in dict(plan_summary(read_plan(STORED)))["Caution"]


def test_no_summary_has_a_time_in_utc(history):
    assert "until 2026-07-15 13:30 EDT" in dict(plan_summary(history.outcomes["fallback"].plan))["In force"]
    assert not [row for run in history.outcomes.values() for row in plan_summary(run.plan) if "UTC" in row[1]]


@pytest.mark.parametrize(
    ("message", "local"),
    [
        ("from 2026-07-15 23:30 to 00:30 UTC was", "from 2026-07-15 19:30 to 20:30 EDT was"),
        ("between 2026-07-16 03:00 and 05:00 UTC,", "between 2026-07-15 23:00 and 2026-07-16 01:00 EDT,"),
        ("2026-01-15 16:00:00 UTC to 2026-07-15 16:00 UTC.", "2026-01-15 11:00 EST to 2026-07-15 12:00 EDT."),
        ("the cell '2026-07-15 16:00 UTC'", "the cell '2026-07-15 16:00 UTC'"),
        ("at 2026-13-45 16:00 UTC", "at 2026-13-45 16:00 UTC"),
    ],
)
def test_a_runs_messages_are_shown_in_local_time(message, local):
    assert in_local_time(message, "America/New_York") == local


def test_a_chance_of_one_percent_is_plain_to_see(history):
    plan = history.outcomes["first"].plan
    figure = plan_figure(plan.assign(switch_probability=0 * plan.switch_probability + 0.01))
    picture = imread(io.BytesIO(figure))[..., :3]
    assert (picture.max(axis=2) - picture.min(axis=2) > 0.5).mean() > 0.12


def test_a_what_if_is_not_called_published(history):
    assert dict(plan_summary(history.outcomes["what_if"].plan))["Status"] == "what-if"


@pytest.mark.parametrize("text", [MARKUP, "a\n# b\n| c |", "![x](y) `z` ~~w~~ \\", "www.x.invalid me@x.invalid &amp;"])
def test_markdown_shows_users_text_as_typed(history, text):
    plan = history.outcomes["other"].plan.assign_attrs(name=text, warnings=" ".join(text.split()))
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    markdown = markdown_summary(plan)
    assert {child.type for token in parser.parse(markdown) for child in token.children or ()} == {"text"}
    assert unescape(parser.render(markdown)).count(" ".join(text.split())) >= 2


def test_a_table_keeps_control_characters_from_the_terminal():
    assert TextTable(["Name", "MW"], [["a\x1b[2J\nb", "1.5"], ["c", "10.0"]]).text().splitlines() == [
        "Name       MW",
        "a [2J b   1.5",
        "c        10.0",
    ]


def test_a_span_across_a_clock_change_names_both_zones():
    span = local_span("2026-11-01T04:00Z", "2026-11-01T08:00Z", "America/New_York")
    assert span == "2026-11-01 00:00 EDT to 03:00 EST"


@pytest.mark.parametrize("run", ["first", "rejected", "other"])
def test_the_figure_draws_the_request_and_the_devices(history, run):
    figure = plan_figure(history.outcomes[run].plan.assign_attrs(name=MARKUP))
    for name in ("request_power", "simulated_power"):
        assert pixels_of(figure, POWER_LINES[name].colour) > 500


def test_the_figure_of_a_fallback_has_only_words(history):
    figure = plan_figure(history.outcomes["fallback"].plan)
    assert pixels_of(figure, POWER_LINES["request_power"].colour) == 0
    assert pixels_of(figure, "black") > 100


def test_the_figure_of_a_hundred_groups_stays_a_readable_size(history):
    plan = history.outcomes["other"].plan.isel(group=[0, 1] * 50)
    height, width, _ = imread(io.BytesIO(plan_figure(plan))).shape
    assert height < 1.5 * width


@pytest.mark.parametrize("example", ["demo", "init", "tour"])
def test_the_examples_weather_is_known_to_be_synthetic_and_the_users_own_is_not(example, tmp_path):
    text = (ROOT / "data" / example / "weather.csv").read_text()
    for content, synthetic in ((text, True), (text.partition("\n")[2], False)):
        settings = small_site(tmp_path, "plan.lookahead_minutes=0", "fleet.count=2000")
        settings.weather.path.write_text(content)
        outcome = run_plan(settings, "2026-07-15T16:00Z", what_if=True)
        for rows in (plan_summary(outcome.plan), answer(gather_report(outcome.path))):
            assert ("weather is synthetic" in dict(rows[:3]).get("Caution", "")) == synthetic

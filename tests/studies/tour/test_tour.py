"""The tour, from its logs to its figure."""

import json

import pytest

from tclcore.errors import InputError
from tclcore.settings.loading import load_settings
from tclcore.studies.tour import chain
from tests.flows.cli.test_analysis_commands import _in_an_empty_folder, run  # noqa: F401


def test_the_tour_ends_in_a_figure_and_a_report_of_a_fleet_that_it_fitted(tmp_path, monkeypatch):
    """Only the hour in which the event begins; the slow test runs the day."""
    monkeypatch.setattr(chain, "START", "2026-07-15T16:30")
    monkeypatch.setattr(chain, "END", "2026-07-15T17:30")
    monkeypatch.setattr(chain, "HOMES", 10)
    monkeypatch.setattr(chain, "DAYS", 4)
    lines = run("tour here --set plan.lookahead_minutes=0").stdout
    assert "Asked to cut 8.0 MW from 17:00 to 17:30, the homes delivered" in lines and "0 short cycles" in lines
    assert (tmp_path / "here" / "tour.png").read_bytes().startswith(b"\x89PNG")
    assert "as metered in simulation" in (tmp_path / "here" / "report.html").read_text()
    fitted, true = (load_settings(tmp_path / "here" / name).fleet[0] for name in ("tclplan.toml", chain.TRUE_HOUSES))
    assert fitted != true and fitted.rated_power == pytest.approx(true.rated_power, rel=0.2)


def test_the_tour_replaces_no_settings(tmp_path):
    (tmp_path / "tclplan.toml").write_text("# mine")
    with pytest.raises(InputError, match=r"tclplan\.toml"):
        run("tour .")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["# mine"]


@pytest.mark.slow
def test_the_whole_day_keeps_the_promise_delivers_the_event_and_saves():
    day = json.loads(run("tour --json").stdout)
    assert day["tracking_error"] < 0.7 and day["saving_percent"] > 15 and day["warmest"] < 1.6
    assert 0.8 < day["events"][0]["share"] < 1.2
    assert (day["short_cycles"], day["rejected"], day["fallbacks"]) == (0, 0, 0)

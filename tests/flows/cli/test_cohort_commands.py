"""What `export`, `release` and `status` tell a person who types commands into a vendor's portal."""

import io
import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli.app import app
from tclcore.archive.paths import site_folder
from tclcore.errors import InputError
from tests.support.cohort_plans import THERMOSTATS, publish_schedule
from tests.support.small_site import START, minutes, small_site


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("flows.cli.app.show_warnings", lambda: None)
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_export_gives_the_commands_in_force_in_local_time_and_the_steps_unit(tmp_path, run):
    settings = small_site(tmp_path, *THERMOSTATS)
    first = publish_schedule(settings, START, [(0, 20, 60, 2), (1, 0, 45, -1)])
    publish_schedule(settings, START + minutes(15), [(0, 5, 75, 3), (1, 0, 30, -1)])
    assert run("export", "--format=csv").stdout.splitlines() == [
        "group,cohort,start,end,minutes,command,offset,unit",
        "ac,1,2026-07-15T12:00:00-04:00,2026-07-15T12:45:00-04:00,45,offset,-1,F",
        "ac,0,2026-07-15T12:20:00-04:00,2026-07-15T13:30:00-04:00,70,offset,3,F",
    ]
    assert run("export").stdout == (site_folder(settings) / "dispatch.json").read_text()
    assert [each["offset"] for each in json.loads(run("export", first.stem).stdout)["commands"]] == [2, -1]
    with pytest.raises(InputError, match="steered by policy"):
        run("export", "--part=policy")


def test_a_mixed_site_exports_either_part(tmp_path, run):
    fleet = 'fleet=[{name="ac"}, {name="=tanks", preset="water-tank"}]'
    publish_schedule(small_site(tmp_path, fleet), START, [(2, 0, 30, 1)], length=30)
    result = run("export", "--format=csv")
    assert result.stdout.splitlines()[1].startswith("'=tanks,2,") and result.stdout.endswith(",30,off,,\n")
    assert "--part policy" in result.stderr
    assert set(pd.read_csv(io.StringIO(run("export", "--format=csv", "--part=policy").stdout)).group) == {"ac"}


def test_after_a_release_the_export_has_the_new_ends(tmp_path, run):
    start = pd.Timestamp.now("UTC").floor("min") - minutes(5)
    publish_schedule(small_site(tmp_path, *THERMOSTATS), start, [(0, 0, 99, 1), (1, 0, 99, 2), (2, 30, 99, 1)])
    assert "tclplan export" in run("release", "--direct").stdout
    exported, status = run("export"), run("status")
    (left,) = json.loads(exported.stdout)["commands"]
    assert left["cohort"] == 1 and "Cancel every command but these" in exported.stderr
    assert status.exit_code == 1 and f"until {left['end'][11:16]} UTC" in status.stdout

"""A first run through Prefect, as a newcomer makes it."""

import json
import sqlite3
from contextlib import closing

from tests.support.small_site import tclplan, write_site
from tests.support.weather_server import WeatherServer


def test_the_demo_runs_with_an_empty_prefect_home(tmp_path):
    folder, home = tmp_path / "with spaces", tmp_path / "prefect"
    (folder / "flows").mkdir(parents=True)
    (folder / "flows/__init__.py").write_text("raise SystemExit('the flows of the user were imported')")
    result = tclplan("demo", "--json", cwd=folder, PREFECT_HOME=str(home))
    assert result.returncode == 0, result.stderr
    plan = json.loads(result.stdout)
    assert plan["status"] == "published" and plan["path"].startswith(str(folder / "tclplan-demo"))
    assert plan["request_error"] < plan["thermostat_request_error"] / 2
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        assert database.execute("select state_name from flow_run").fetchall() == [("Completed",)]
        assert database.execute("select state_name from task_run").fetchall() == [("Completed",)] * 10
        assert sorted(database.execute("select type from artifact")) == [("image",), ("markdown",)]


def test_a_prefect_api_url_that_does_not_work_is_not_passed_over(tmp_path):
    write_site(tmp_path)
    with WeatherServer() as other:
        result = tclplan("plan", cwd=tmp_path, PREFECT_API_URL=f"{other.url}/api".replace("//", "//me:hunter2@"))
    assert result.returncode == 1
    assert "--direct" in result.stderr and "hunter2" not in result.stderr
    assert not (tmp_path / "archive").exists()


def test_a_bad_prefect_setting_is_named(tmp_path):
    write_site(tmp_path)
    result = tclplan("plan", cwd=tmp_path, PREFECT_LOGGING_LEVEL="loud")
    assert result.returncode == 2 and "level" in result.stderr

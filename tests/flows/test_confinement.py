"""What a confined run may be asked to do. test_restart.py tries it on a served site."""

import inspect
import os

import pytest

from flows.parts.confinement import FIXED_KEY, PARAMETERS, SITES_VARIABLE, check_confinement, trust_options
from flows.parts.deployment import served_flows
from tclcore.errors import InputError
from tclcore.settings.root import Settings
from tests.support.small_site import write_site

ELSEWHERE = "http://127.0.0.1:9/"


@pytest.fixture
def check(tmp_path, monkeypatch):
    file = write_site(tmp_path / "site")
    file.write_text(file.read_text() + '[state]\npath = "../live/state.csv"\n[archive]\npath = "../archive"\n')
    write_site(tmp_path / "other", "other")
    (tmp_path / "site/link.csv").symlink_to(tmp_path / "other/request.csv")
    (tmp_path / "other/link.toml").symlink_to(file)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ | {SITES_VARIABLE: str(file.parent)})
    return lambda **parameters: check_confinement({"settings_file": str(file)} | parameters)


@pytest.mark.parametrize(
    "parameters",
    [
        {"start": "now", "what_if": True, "request": "", "fleet": {"count": 5}, "changes": [], "scheduler": ""},
        {"request": "events/tomorrow.csv", "metered": "../archive/test/metered.csv", "observed": "../live/state.csv"},
        {"changes": ["plan.solver=sweep", "fleet.ac.count=5", "metered.unit=kW", "weather.path=site/hot.csv"]},
        {"output": "../archive/test/reports/july.html", "vary": ["plan.period_minutes+plan.horizon_minutes=15,60"]},
        {"settings_file": "site/tclplan.toml"},
    ],
    ids=str,
)
def test_ordinary_runs_pass(check, parameters):
    check(**parameters)


@pytest.mark.parametrize(
    "parameters",
    [
        *({"settings_file": file} for file in ("", "other/tclplan.toml", "other/link.toml", "site/request.csv")),
        *({"request": file} for file in ("../other/request.csv", " ../live/x.csv", "link.csv", "~/x.csv", "a\0")),
        *({"output": file} for file in ("index.html", "tclplan.toml", "../archive/other/a.html")),
        {"source": "../archive/other"},
        {"other_sites": ["other/tclplan.toml"]},
        {"archive": "elsewhere"},
        {"scheduler": "tcp://127.0.0.1:9"},
        {"never_heard_of": "x"},
        *({"changes": [f"{section}.url={ELSEWHERE}"]} for section in ("weather", "request", "meter", " price")),
        *({"changes": [f"{section}.path=other/request.csv"]} for section in ("state", "metered", "archive")),
        *({"changes": [each]} for each in ("name=other", "broker.host=127.0.0.1", "weather.source=nws")),
        *({"changes": [each]} for each in ("request.token_parameter=t", "weather.path=", "weather.url=")),
        {"changes": [f'request={{url="{ELSEWHERE}"}}']},
        {"vary": [f"plan.bins + weather.fallback_url={ELSEWHERE}"]},
        {"vary": ["request.path=site/request.csv,other/request.csv"]},
    ],
    ids=str,
)
def test_a_run_that_leads_out_of_its_site_is_refused_only_when_confined(check, parameters):
    with pytest.raises(InputError, match=f"^{next(iter(parameters))}: .*confined"):
        check(**parameters)
    del os.environ[SITES_VARIABLE]
    check(**parameters)


def test_the_options_of_serve_are_the_operators_own(check):
    trust_options(["archive.path=kept"])
    check(changes=["archive.path=kept"], output="../kept/test/a.html")


def test_settings_that_cannot_be_read_stop_no_run_that_names_no_file(check, tmp_path):
    (tmp_path / "site/tclplan.toml").write_text("half-saved =")
    check(changes=[])


def test_every_parameter_of_every_flow_is_described():
    for served in served_flows(Settings()):
        assert served.flow.parameters.properties.keys() <= PARAMETERS.keys()
        assert any(call in inspect.getsource(served.flow.fn) for call in ("finish(", "running()"))


def test_every_setting_that_names_a_place_is_watched():
    for section, table in Settings():
        for key, field in getattr(type(table), "model_fields", {}).items():
            if "Path" in str(field.annotation) or "_public_address" in str(field.annotation):
                assert key == "path" or FIXED_KEY.fullmatch(f"{section}.{key}")

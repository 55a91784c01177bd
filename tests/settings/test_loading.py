import random
from pathlib import Path

import pytest

from tclcore.errors import InputError
from tclcore.settings.loading import load_settings, with_overrides
from tclcore.settings.root import Settings

TEXT = """# 20 °C
name = "Süd"

[weather]
path = "weather.csv"

[request]
path = "../request.csv"
unit = "kw"

[[fleet]]
name = "ac"
count = 10

[[fleet]]
preset = "water-heater"
count = 20
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site").mkdir()

    def read(content=TEXT, *overrides):
        Path("site/s.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings("site/s.toml", overrides)

    return read


def test_paths_are_from_the_file_and_overrides_from_the_working_folder(load, tmp_path):
    settings = load(TEXT, "state.path=2026")
    assert (settings.weather.source, settings.weather.path) == ("file", tmp_path / "site/weather.csv")
    assert (settings.request.path, settings.request.unit) == (tmp_path / "request.csv", "kW")
    assert (settings.archive.path, settings.state.path) == (tmp_path / "site/archive", tmp_path / "2026")


def test_the_brokers_certificate_is_a_path_like_any_other(load, tmp_path):
    text = '[broker]\ntls = true\nca_file = "ca.pem"\n'
    assert load(text).broker.ca_file == tmp_path / "site/ca.pem"
    assert load(text, "broker.ca_file=ca.pem").broker.ca_file == tmp_path / "ca.pem"


def test_the_default_file_else_the_defaults(load, tmp_path):
    assert load_settings() == with_overrides(Settings(), {"archive.path": tmp_path / "archive"})
    Path("tclplan.toml").write_text('name = "here"')
    assert load_settings().name == "here"
    with pytest.raises(InputError, match=r"Cannot read absent\.toml"):
        load_settings("absent.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_windows_saves_them(load, encoding, caplog):
    assert load(TEXT.replace("\n", "\r\n").encode(encoding)) == load()
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_overrides(load):
    settings = load(
        TEXT,
        *("fleet.water-heater.count=5", "fleet.0.spread = 0.1", "plan.solver=sweep", "plan.monotone=false"),
        *("request.column=Load (MW; a=b)", "request.where.zone=07", 'request.missing=[-1, "x"]'),
    )
    assert [(group.count, group.spread) for group in settings.fleet] == [(10, 0.1), (5, 0)]
    assert (settings.plan.solver, settings.plan.monotone) == ("sweep", False)
    request = settings.request
    assert (request.column, request.where, request.missing) == ("Load (MW; a=b)", {"zone": "07"}, ("-1", "x"))
    assert load_settings(None, ["fleet.count=5"]).fleet[0].count == 5


def test_an_empty_override_returns_a_key_to_its_default(load):
    settings = load(TEXT, "weather.path=", "fleet.ac.count=", "plan.solver=")
    assert (settings.weather, settings.fleet[0].count) == (Settings().weather, 20_000)


def test_links_are_left_to_follow_but_a_parent_is_the_real_one(load, tmp_path):
    load()
    Path("deep/er").mkdir(parents=True)
    Path("deep/er/link").symlink_to(tmp_path / "site")
    settings = load_settings("deep/er/link/s.toml")
    assert settings.weather.path == tmp_path / "deep/er/link/weather.csv"
    assert settings.request.path == tmp_path / "request.csv"


def test_a_new_origin_replaces_the_old(load):
    settings = with_overrides(load(), ["request.url=http://127.0.0.1/r.csv", "weather.source=nws"])
    assert (settings.request.path, settings.weather.source) == (None, "nws")
    settings = with_overrides(settings, {"request.path": "r.csv", "weather.path": "w.csv"})
    assert (settings.request.url, settings.weather.source) == (None, "file")


def test_settings_survive_the_archive_and_an_empty_change(load):
    settings = load(TEXT, "request.where.zone=N", "state.columns.mode=relay")
    assert Settings.model_validate_json(settings.model_dump_json()) == settings == with_overrides(settings, [])


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (TEXT.replace("unit =", "unti ="), (), r"s.toml, line 9: request.unti: unknown key. Did you mean 'unit'"),
        (TEXT.replace("[weather]", "[wether]"), (), r"line 4: wether: .* 'weather'"),
        (TEXT.replace("= 20", "= -1"), (), r"^site/s.toml, line 17: fleet.1.count: .* not -1.$"),
        (TEXT + 'solver = "auto"', (), "Did you mean plan.solver"),
        ("[[fleet]]\nmin_temperature = 30", (), "line 1: fleet: max_temperature"),
        ('[plan]\nsolver = "Mosek"', (), "Did you mean 'mosek'"),
        ("[plan]\nsolver = auto", (), r"line 2(?s:.*)quotation marks"),
        ('[state]\npath = "C:\\Users\\x.csv"', (), "forward slashes"),
        ("[site]\nlatitude = 29,65", (), "decimal point"),
        ("[site]\nlatitude = nan", (), "site.latitude"),
        ("plan = 5", (), r"\[plan\]"),
        ("fleet = []", (), "fleet"),
        ('[weather]\nsource = "file"', (), "needs weather.path"),
        ('[weather]\nurl = "http://127.0.0.1"\nfallback = "nws"', (), "fallback_url"),
        ('[request]\npath = "a"\nurl = "http://127.0.0.1"', (), "not both"),
        (TEXT, ("fleet.count=5",), "fleet.NAME.count with one of: ac, water-heater"),
        (TEXT, ("fleet.waterheater.count=5",), "Did you mean 'water-heater'"),
        (TEXT, ("plan.horizon=5",), "^Override: plan.horizon: .* 'horizon_minutes'"),
        (TEXT, ("plan.horizon_minutes=99999",), "less than or equal to"),
        (TEXT, ("plan.solver",), "section.key=value"),
        (TEXT, ("name.x=1",), "not a table"),
        (TEXT, ("request.unit=hp",), "use W, kW"),
        (TEXT, ("request.path=http://127.0.0.1/r.csv",), "request.url"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_errors_name_the_place_and_the_remedy(load, text, overrides, message):
    with pytest.raises(InputError, match=message):
        load(text, *overrides)


@pytest.mark.parametrize(
    "line",
    [
        'url = "https://me:hunter2@127.0.0.1/x"',
        'url = "https://127.0.0.1/x?a=1&apikey=hunter2"',
        'url = "https://127.0.0.1/x?securityToken=hunter2"',
        'api_key = "hunter2"',
    ],
)
@pytest.mark.parametrize("section", ["weather", "request"])
def test_a_secret_is_refused_without_being_repeated(load, section, line):
    with pytest.raises(InputError, match="environment variable") as refusal:
        load(f"[{section}]\n{line}")
    assert "hunter2" not in str(refusal.value)


def test_random_damage_ends_in_settings_or_a_clear_error(load):
    pick, refusals = random.Random(0), 0
    for _ in range(200):
        at = pick.randrange(len(TEXT))
        text = (
            TEXT[:at]
            + pick.choice(("", "[", "]", '"', "\n", "=", ".", "9", "x", "\0"))
            + TEXT[at + pick.randrange(9) :]
        )
        try:
            assert load(text, "fleet.0.noise=0.5").fleet[0].noise == 0.5
        except InputError:
            refusals += 1
    assert 0 < refusals < 200

"""A fit's tables go into a site, which keeps all that is the user's own."""

import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import tclcore
from flows.cli.app import app
from tclcore.studies.fitting.site_file import is_site, with_fit
from tests.support.logged_homes import ZONE

SITE = f"""# Our town
name = "town"

[[fleet]]  # The thermostats
name = "homes"
preset = "heated-house"
count = 700  # enrolled in May
rated_power = 3.5
resistance = 9.0  # a guess
max_offset = "3 °F"  # by contract
fit_warning = "From an earlier fit"

# The tanks
[[fleet]]
preset = "water-heater"

# Where we are
[site]
timezone = "{ZONE}"
temperature_unit = "F"
"""


def test_the_command_changes_only_what_it_fitted(cooled):
    cooled.rows().query("device == 'home 0'").to_csv("logs.csv", index=False)
    Path("site.toml").write_text(SITE, encoding="utf-8")
    result = CliRunner().invoke(app, "fit logs.csv --output site.toml --direct", catch_exceptions=False)
    text = Path("site.toml").read_text(encoding="utf-8")
    kept = [
        line for line in SITE.splitlines() if not line.startswith(("resistance", "fit_warning", 'preset = "heated'))
    ]
    lines = iter(text.splitlines())
    assert all(line in lines for line in kept)
    assert "# a guess" in text
    assert "\n\n# The tanks\n[[fleet]]" in text
    homes, tanks = tclcore.load_settings("site.toml").fleet
    assert (homes.count, homes.rated_power, homes.fit_warning) == (700, 3.5, "")
    assert (homes.preset, homes.kind, homes.solar_aperture) == (None, "cooling", 0)
    assert homes.resistance == pytest.approx(3.5, rel=0.3)
    assert tanks == tclcore.Settings(fleet=[{"preset": "water-heater"}]).fleet[0]
    assert "count, rated_power: taken from site.toml" in result.stdout
    assert "site.timezone" not in result.stdout
    assert "Error [°F]" in result.stdout and "°C" not in result.stdout


@pytest.mark.parametrize(
    ("site", "names"),
    [
        ('name = "town"', ["ac"]),
        ("[fleet]\r\nmax_offset = 1\r\n", ["ac"]),
        ("fleet = [{ max_offset = 1 }]\n", ["ac"]),
        ('[[fleet]]\nname = "north"\n[plan]\nsolver = "sweep"', ["north", "ac"]),
    ],
)
def test_any_way_to_write_groups_takes_a_fit(site, names):
    Path("site.toml").write_bytes(site.encode())
    text = with_fit(Path("site.toml"), SimpleNamespace(toml='\n[[fleet]]\nname = "ac"\nheat_gain = [\n  1.0,\n]\n'))
    Path("site.toml").write_bytes(text.encode())
    fleet = tclcore.load_settings("site.toml").fleet
    assert [group.name for group in fleet] == names
    assert (fleet[-1].heat_gain, fleet[-1].max_offset) == ((1.0,), "max_offset" in site)
    assert tomllib.loads(text).keys() >= tomllib.loads(site).keys()
    assert ("\r\n" in text) == ("\r\n" in site)


@pytest.mark.parametrize(("more", "site"), [("", False), ("max_offset = 1", True), ("# mine", True), ("[pl", True)])
def test_only_a_file_that_a_fit_wrote_is_replaced(more, site):
    Path("out.toml").write_text(f'[[fleet]]\nname = "#1"\ncount = 5\n{more}\n')
    assert is_site(Path("out.toml")) == site

"""The roster, and `tclplan enrol`."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from flows.cli.app import app
from tclcore.errors import InputError
from tclcore.inputs.roster import read_roster
from tclcore.settings.loading import read_settings

# The first 64 bits of the SHA-256 of den, hall and 007, modulo 20.
DRAWS = [12, 10, 16]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("flows.cli.app.show_warnings", lambda: None)


def enrol(text, *arguments, output="roster.csv"):
    Path("devices.csv").write_text(text, encoding="utf-8")
    return CliRunner().invoke(app, ["enrol", "devices.csv", "--output", output, *arguments], catch_exceptions=False)


def roster(path="roster.csv", *changes):
    return read_roster(read_settings(None, [f"roster.path={path}", *changes]))


def test_cohorts_are_even_and_no_device_moves_another():
    enrol("device\n" + "".join(f"{number:06}\n" for number in range(4000)))
    enrol("device\n" + "".join(f"{number:06}\n" for number in range(5000, 2000, -1)), output="later.csv")
    first, later = roster().cohort, roster("later.csv").cohort
    assert first.value_counts().between(150, 250).tolist() == [True] * 20
    assert first["002001":].to_dict().items() <= later.to_dict().items()


def test_the_draw_never_changes():
    """Vendors hold the rosters that earlier versions wrote."""
    enrol("device\nden\nhall\n007\n")
    assert roster().cohort.tolist() == DRAWS


IDS = ["007", "7", "NA", "1e5", "Living room", "2026-07-15", "311012345678901234567"]


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("device\n" + "\n".join(IDS), []),
        ("Our homes\n\nTown;Serial Number\n" + "".join(f"Ocala, FL; {each} \n" for each in IDS), []),
        ("kW\tunit\n" + "".join(f'3.5\t="{each}"\n' for each in IDS + IDS), ["--set", "roster.columns.device=unit"]),
        (json.dumps([{"id": each} for each in IDS]), []),
    ],
)
def test_ids_stay_text(text, arguments):
    listed = json.loads(enrol(text, "--json", *arguments).stdout)["devices"]
    assert [each["device"] for each in listed] == roster().index.tolist() == IDS


def test_a_stated_cohort_is_kept_and_a_move_is_told():
    enrol("device,cohort\nden,3\nhall,\n")
    assert roster().cohort.tolist() == [3, DRAWS[1]]
    assert "1 device changed cohort" in enrol("device\nden\nhall\n").stderr


def test_each_group_has_its_own_cohorts():
    Path("tclplan.toml").write_text('[[fleet]]\nname = "a"\ncohorts = 3\n[[fleet]]\nname = "b"\ncohorts = 5\n')
    enrol("device,group\n" + "".join(f"x{number},{'AB'[number % 2]}\n" for number in range(99)))
    assert roster().groupby("group").cohort.max().to_dict() == {"a": 2, "b": 4}
    with pytest.raises(InputError, match="several groups"):
        enrol("device\nden\n")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("den\nhall\n", "no heading"),
        ("town,kW\nOcala,3\n", "roster.columns.device"),
        ("device\n3.11012E+11\n", "line 2: a spreadsheet has rounded"),
        ("device,cohort\nden,1\nden,2\n", "another cohort.*line 3"),
        ("device,cohort\nden,20\n", "fleet.cohorts"),
        ("device,town\nden,Ocala\n,Ocala\n", "no device"),
        ("device\n", "no rows"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        enrol(text)
    assert not Path("roster.csv").exists()


def test_the_list_itself_is_not_overwritten():
    with pytest.raises(InputError, match="would be lost"):
        enrol("device,town\nden,Ocala\n", output="devices.csv")

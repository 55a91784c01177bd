import json
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tclcore.archive.files import read_plan, write_plan
from tclcore.archive.paths import safe_name
from tclcore.archive.schema import VARIABLES
from tclcore.errors import ArchiveError
from tclcore.pipeline.run import run_plan
from tclcore.settings.loading import load_settings
from tests.support.small_site import ROOT, START, small_site

SHARED = ROOT.parent / "shared"


def test_a_plan_reads_back_as_it_was_written(made):
    plan = read_plan(made.path)
    xr.testing.assert_equal(plan, made.plan)
    assert plan.attrs == made.plan.attrs
    assert plan.switch_probability.dims == ("group", "time", "mode", "bin")


@pytest.mark.parametrize("values", [[23.5, 24.015625], [23.5, 24.01], [23.5, np.nan], [23.5, 600.0], [-511.984375, 0]])
def test_packing_never_changes_a_value(made, tmp_path, values):
    plan = made.plan.copy(deep=True)
    plan.initial_temperature.values[:] = np.resize(values, plan.initial_temperature.shape)
    write_plan(plan, tmp_path / "plan.nc")
    with netCDF4.Dataset(tmp_path / "plan.nc") as file:
        assert file["switch_probability"].dtype == np.int16
        np.testing.assert_array_equal(file["initial_temperature"][:].filled(-1), plan.initial_temperature)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "plan.nc", decode_timedelta=False), plan)


def test_plain_xarray_selects_by_label(made):
    with xr.open_dataset(made.path) as plan:
        assert plan.sel(group="=Wärme, 2").kind.item() == "heating"
        assert plan.switch_probability.sel(group="ac", mode="on").shape[0] == 30
        assert plan.time[0] == START.tz_localize(None).to_datetime64()
    assert made.path.stat().st_size < made.plan.nbytes / 2


def test_plans_and_fallbacks_pass_the_cf_checker(made, tmp_path):
    fallback = run_plan(small_site(tmp_path, "request.path=/nowhere.csv"), START, unattended=True)
    checker = Path(sys.executable).with_name("compliance-checker")
    result = subprocess.run(
        [checker, "--test", "cf:1.8", "--criteria", "strict", made.path, fallback.path], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout
    assert result.stdout.count("All tests passed") == 2


def test_a_plan_that_was_read_can_be_written_again(made, tmp_path):
    write_plan(read_plan(made.path), tmp_path / "copy.nc")
    xr.testing.assert_identical(read_plan(tmp_path / "copy.nc"), read_plan(made.path))


@pytest.mark.parametrize(("version", "message"), [(99, "format version 99.*Upgrade"), ("one", "not a plan")])
def test_the_format_version_is_checked(made, tmp_path, version, message):
    path = shutil.copy(made.path, tmp_path)
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = version
    with pytest.raises(ArchiveError, match=message):
        read_plan(path)


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_named(made, tmp_path, kept):
    content = made.path.read_bytes()
    (tmp_path / "cut.nc").write_bytes(content[: int(kept * len(content))])
    with pytest.raises(ArchiveError, match=r"cut\.nc is damaged"):
        read_plan(tmp_path / "cut.nc")


def test_damage_anywhere_never_yields_another_policy(made, tmp_path):
    content, refused = made.path.read_bytes(), 0
    for offset in np.linspace(0, len(content) - 64, 24, dtype=int):
        path = tmp_path / f"{offset}.nc"
        path.write_bytes(content[:offset] + b"\xa5" * 64 + content[offset + 64 :])
        try:
            plan = read_plan(path)
        except ArchiveError:
            refused += 1
        else:
            xr.testing.assert_equal(plan, made.plan)
    assert refused > 8


def test_a_single_wrong_bit_is_caught_before_the_netcdf_library_can_hang_on_it(made, tmp_path):
    content = made.path.read_bytes()
    for offset in np.random.default_rng(0).integers(len(content) - 15, size=200):
        (tmp_path / "plan.nc").write_bytes(content[:offset] + bytes([content[offset] ^ 1]) + content[offset + 1 :])
        with pytest.raises(ArchiveError, match=r"plan\.nc is damaged \(its checksum is wrong"):
            read_plan(tmp_path / "plan.nc")


def test_names_become_distinct_safe_folders():
    names = [
        "north",
        "North",
        "../north",
        "north/",
        "a b",
        "a-b",
        "..",
        "東京",
        "大阪",
        "x.nc",
        "2026-07-15",
        "n" * 100,
    ]
    safe = [safe_name(name) for name in names]
    assert safe[0] == "north"
    assert len(set(safe)) == len(names)
    assert all(name.replace("-", "").isalnum() and name.isascii() and name.islower() for name in safe if name[0] != "2")


def test_the_manual_lists_every_variable():
    manual = (ROOT / "docs/reference/formats.md").read_text()
    assert [name for name in VARIABLES if f"`{name}`" not in manual] == []


@pytest.mark.skipif(not (SHARED / "replay.py").exists(), reason="the independent replay is not at hand")
def test_an_independent_replay_follows_the_file(tmp_path):
    settings = load_settings(
        SHARED / "scenarios/hard.toml", ["plan.solver=sweep", "plan.horizon_minutes=60", f"archive.path={tmp_path}"]
    )
    command = [sys.executable, SHARED / "replay.py", run_plan(settings, START).path, settings.state.path]
    assert json.loads(subprocess.check_output(command))["tracking_error"] < 0.8

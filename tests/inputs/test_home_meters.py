"""Meters by home follow the rules of a single meter."""

import numpy as np
import pandas as pd
import pytest

from tclcore.inputs.home_meters import read_home_meters
from tclcore.reader.reading import Reading
from tclcore.settings.settle import MeteredSettings
from tclcore.settings.site import SiteSettings
from tclcore.window import Window

SPAN = Window(pd.Timestamp("2026-07-15T16:00Z"), 3600, 12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_register_that_dips_or_counts_down_gives_no_false_load(tmp_path, sign):
    totals = np.repeat(900.0 + 2 * np.arange(12), 3)
    totals[15] = 0
    rows = pd.DataFrame({"time": SPAN.times().repeat(3), "meter": [*"abc"] * 12, "kWh": sign * totals})
    rows.to_csv(path := tmp_path / "homes.csv", index=False)
    options = MeteredSettings(path=path, cumulative=True, scale=sign)
    power, _ = read_home_meters(options, SiteSettings(), SPAN, None, Reading(str(path), "metered"))
    assert power[0].iloc[:11].tolist() == pytest.approx([0.002] * 11, rel=1e-3)


@pytest.mark.parametrize(("reading", "status", "said"), [(0, "invalid", "line 5"), (-99, "ok", "opposite sign")])
def test_a_void_reading_is_left_out_and_a_negative_meter_is_named(tmp_path, reading, status, said):
    rows = pd.DataFrame({"time": SPAN.times().repeat(3), "meter": [*"abc"] * 12, "kWh": 2, "status": "ok"})
    rows.loc[3, ["kWh", "status"]] = reading, status
    rows.to_csv(path := tmp_path / "homes.csv", index=False)
    report = Reading(str(path), "metered")
    power, _ = read_home_meters(MeteredSettings(path=path), SiteSettings(), SPAN, None, report)
    assert said in report.warnings[0]
    assert (power[0].iloc[1] == pytest.approx(0.002)) == (status == "invalid")

"""One simulated fleet, written without the product's simulator, follows two days of published policies."""

import json

import numpy as np
import pandas as pd
import pytest

from tclcore.fleet.state import GroupState
from tclcore.pipeline.run import run_plan
from tclcore.simulation.validation import rms_percent
from tests.support.small_site import START, minutes, small_site, write_telemetry

DEVICES, LIFT, LOCKOUT, RC = 20_000, -27.5, 5, 120


class Fleet:
    def __init__(self):
        self.random = np.random.default_rng(1)
        self.temperature = self.random.uniform(20, 22, DEVICES)
        self.on, self.waited = self.random.random(DEVICES) < 0.4, np.full(DEVICES, 30.0)
        self.shortest_cycle = np.inf

    def step(self, broadcast, now, ambient):
        chance = 0
        for policy in broadcast:
            if pd.Timestamp(policy["valid_from"]) <= now < pd.Timestamp(policy["valid_until"]):
                table, step = policy["groups"]["ac"], (now - pd.Timestamp(policy["first_step"])) // minutes(1)
                rows = np.array([table["switch_probability"][mode][step] for mode in ("off", "on")])
                chance = rows[self.on.astype(int), np.searchsorted(table["bin_edges"][1:-1], self.temperature, "right")]
        other = ambient + LIFT * ~self.on
        safe = np.abs(other + (self.temperature - other) * np.exp(-LOCKOUT / RC) - 21) <= 1
        drawn = self.on ^ (safe & (self.random.random(DEVICES) < chance))
        wanted = np.where(np.abs(self.temperature - 21) >= 1, self.temperature > 21, drawn)
        switch = (wanted != self.on) & (self.waited >= LOCKOUT)
        self.shortest_cycle = self.waited[switch].min(initial=self.shortest_cycle)
        self.on, self.waited = self.on ^ switch, np.where(switch, 0, self.waited) + 1
        target = ambient + LIFT * self.on
        self.temperature = target + (self.temperature - target) * np.exp(-1 / RC)
        return 110 * self.on.mean()


@pytest.mark.parametrize(("period", "hours"), [(360, 48), (120, 6)])
def test_a_fleet_that_reports_every_six_hours_tracks_its_plans(tmp_path, period, hours):
    report = tmp_path / "state.csv"
    settings = small_site(tmp_path, "plan.horizon_minutes=360", "plan.lookahead_minutes=60", f"state.path={report}")
    fleet, broadcast, misses, sources = Fleet(), [], [], []
    ambient, reference = np.full(period, 33.0), np.zeros(period)
    for start in pd.date_range(START, periods=hours * 60 // period, freq=minutes(period)):
        if (start - START) % minutes(360) == minutes(0):
            write_telemetry(report, GroupState(fleet.temperature, fleet.on, fleet.waited), start - minutes(5))
        plan = run_plan(settings, start, unattended=True).plan
        assert plan.attrs["status"] == "published"
        sources.append(plan.attrs["state_source"])
        # As on a schedule, the fleet reports five minutes early and then finishes the plan before.
        times = pd.date_range(start - minutes(5), periods=5, freq="min")
        power = [fleet.step(broadcast, *each) for each in zip(times, ambient[-5:], strict=True)]
        misses.append(power - reference[-5:] if broadcast else [])
        broadcast = json.loads((tmp_path / "archive/test/policy.json").read_text())["policies"]
        ambient, reference = plan.ambient_temperature[0, :period].to_numpy(), plan.reference_power[:period].to_numpy()
        power = [fleet.step(broadcast, start + minutes(step), ambient[step]) for step in range(period - 5)]
        misses.append(power - reference[:-5])
    error = rms_percent(np.concatenate(misses), 110)
    print(f"tracking error {error:.2f}%, worst period {max(rms_percent(each, 110) for each in misses[1::2]):.2f}%")
    assert error < 0.8
    assert fleet.shortest_cycle >= LOCKOUT
    assert sources == ["telemetry", *["previous_plan"] * (360 // period - 1)] * (hours // 6)

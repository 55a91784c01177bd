"""Devices in the field still run the first release's controller."""

import json
import random
import runpy
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import tclcore
from tests.released.record import STORED

CONTROLLER = runpy.run_path(str(STORED / "controller.py"))["Controller"]
START, MINUTE = datetime(2026, 7, 15, 16, tzinfo=UTC), timedelta(minutes=1)


def drawn(plan, broadcast):
    """The share of the plan's devices that run in each step, by the one-node house's exact solution."""
    group = plan.isel(group=0)
    heating, time_constant = group.kind.item() == "heating", 60 * float(group.resistance * group.capacitance)
    lift = (1 if heating else -1) * float(group.cop * group.rated_power * group.resistance)
    own = (group.group.item(), heating, float(group.min_temperature), float(group.max_temperature))
    devices = [
        CONTROLLER(*own, float(group.lockout_minutes), time_constant, bool(on), START - float(waited) * MINUTE)
        for on, waited in zip(group.initial_on.to_numpy(), group.initial_minutes_since_switch.to_numpy(), strict=True)
    ]
    random.seed(0)
    temperature, shares = group.initial_temperature.to_numpy().astype(float), []
    for step, ambient in enumerate(group.ambient_temperature.to_numpy().tolist()):
        now, readings = START + step * MINUTE, zip(devices, temperature.tolist(), strict=True)
        on = np.array([each.decide(broadcast, now, at, ambient + lift * (not each.on)) for each, at in readings])
        temperature = ambient + lift * on + (temperature - ambient - lift * on) * np.exp(-1 / time_constant)
        shares.append(on.mean())
    return np.array(shares)


@pytest.mark.parametrize("changes", [[], ["fleet.kind=heating", "fleet.ambient=10"]], ids=["cooling", "heating"])
def test_it_follows_today_s_policy_for_a_site_that_uses_nothing_new(site, changes):
    settings = tclcore.load_settings(site / "tclplan.toml", ["name=fresh", *changes])
    plan = tclcore.plan(settings, START)
    broadcast = json.loads((site / "archive" / "fresh" / "policy.json").read_text())
    promised = plan.reference_power.to_numpy() / plan.capacity
    following, alone = (np.sqrt(np.mean((drawn(plan, heard) - promised) ** 2)) for heard in (broadcast, None))
    assert following < 0.02 < 0.04 < alone

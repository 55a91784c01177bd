"""Devices in the field still run the controllers of earlier releases."""

import json
import random
import runpy
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import tclcore
from tests.released.record import HERE
from tests.support import street
from tests.support.fleets import rms

START, MINUTE = datetime(2026, 7, 15, 16, tzinfo=UTC), timedelta(minutes=1)


def controller_of(version):
    return runpy.run_path(str(HERE / version / "controller.py"))["Controller"]


def drawn(controller, plan, broadcast):
    """The share of the plan's devices that run in each step, by the one-node house's exact solution."""
    group = plan.isel(group=0)
    heating, time_constant = group.kind.item() == "heating", 60 * float(group.resistance * group.capacitance)
    lift = (1 if heating else -1) * float(group.cop * group.rated_power * group.resistance)
    own = (group.group.item(), heating, float(group.min_temperature), float(group.max_temperature))
    devices = [
        controller(*own, float(group.lockout_minutes), time_constant, bool(on), START - float(waited) * MINUTE)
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
def test_it_follows_today_s_policy_for_a_site_that_uses_nothing_new(version, tmp_path, changes):
    settings = tclcore.load_settings(HERE / "0.1.0/site/tclplan.toml", [f"archive.path={tmp_path}", *changes])
    plan = tclcore.plan(settings, START)
    broadcast = json.loads((tmp_path / "released" / "policy.json").read_text())
    promised = plan.reference_power.to_numpy() / plan.capacity
    following, alone = (rms(drawn(controller_of(version), plan, heard) - promised) for heard in (broadcast, None))
    assert following < 0.02 < 0.04 < alone


def steered(controller, houses, broadcast, minutes, **allowance):
    """The power [MW] of a street in which each house has that controller."""
    random.seed(0)
    devices = [
        controller("homes", False, own - street.BAND / 2, own + street.BAND / 2, 5, 300, on, last_switch, **allowance)
        for own, on, waited in zip(houses.own.tolist(), houses.on.tolist(), houses.waited.tolist(), strict=True)
        for last_switch in [houses.time.to_pydatetime() - waited * MINUTE]
    ]
    powers = []
    for _ in range(minutes):
        now, readings = houses.time.to_pydatetime(), zip(devices, houses.sensor.tolist(), strict=True)
        houses.on = np.array([each.decide(broadcast, now, at, at) for each, at in readings])
        # A house that has only just switched makes no decision of its own.
        houses.waited[:] = 0
        powers.append(houses.step())
    return np.array(powers)


def test_houses_follow_the_own_band_controller_and_the_first_stays_a_thermostat(tmp_path):
    houses = street.Street(count=2000)
    site = street.Site(tmp_path, houses, "plan.horizon_minutes=60", "plan.lookahead_minutes=0", event=(10, 40, -0.15))
    promised = site.plan().reference_power.to_numpy()[:40]
    (policy,) = tmp_path.glob("archive/*/policy.json")
    broadcast, first, own_band = json.loads(policy.read_text()), controller_of("0.1.0"), controller_of("0.2.0")
    alone = steered(first, houses.twin(), None, 40)
    np.testing.assert_array_equal(steered(first, houses.twin(), broadcast, 15), alone[:15])
    following = steered(own_band, houses.twin(), broadcast, 40, max_offset=1.5)
    assert rms(following - promised) / site.rated < 0.04 < 0.1 < rms(alone - promised) / site.rated

"""A long policy goes through a broker in parts that fit."""

import json
import random
import runpy

import numpy as np
import pandas as pd
import pytest

from tclcore.archive.commands import utc_text
from tclcore.archive.paths import site_folder
from tclcore.control.heartbeat import pulse
from tclcore.control.mqtt.retained import coming_policies
from tclcore.control.routes import acknowledgements
from tests.support.cohort_plans import THERMOSTATS
from tests.support.dispatching import running
from tests.support.mosquitto import Mosquitto, needs_mosquitto
from tests.support.small_site import ROOT, START, eventually, minutes, small_site

chance_to_switch = runpy.run_path(str(ROOT / "deployments/controller.py"))["chance_to_switch"]


def policy(start, steps, bins, step_seconds=60, late_seconds=0):
    chances = np.random.default_rng(steps).random((2, steps, bins)).round(4).tolist()
    table = {"bin_edges": list(range(bins + 1)), "switch_probability": {"off": chances[0], "on": chances[1]}}
    return {
        **{"plan": str(start), "status": "published", "rule": "own-band", "step_seconds": step_seconds},
        "valid_from": utc_text(start + pd.Timedelta(seconds=late_seconds)),
        "valid_until": utc_text(start + pd.Timedelta(seconds=steps * step_seconds)),
        "first_step": utc_text(start),
        "groups": {"ac": table | {"offset": list(range(steps))}},
    }


@pytest.mark.parametrize("seed", range(10))
def test_a_device_decides_the_same_from_a_part_as_from_the_whole(seed):
    draw = random.Random(seed)
    policies = [policy(START, 40, 12, 90), policy(START + minutes(59), 600, 20, 30, late_seconds=60)]
    now, limit = START + minutes(draw.uniform(-20, 300)), draw.randrange(5000, 50_000)
    parts, ahead, size = coming_policies(policies, now, limit)
    assert len(json.dumps(parts, separators=(",", ":"))) < size <= limit and ahead >= minutes(6)
    for _ in range(200):
        time, on, temperature = now + draw.uniform(-0.05, 1) * ahead, draw.random() < 0.5, draw.uniform(0, 12)
        whole, part = (
            chance_to_switch({"format_version": 1, "policies": each}, "ac", time, on, temperature)
            for each in (policies, parts)
        )
        assert whole == part
    for part in parts:
        skipped = (pd.Timestamp(part["first_step"]) - pd.Timestamp(part["plan"])).total_seconds()
        assert part["groups"]["ac"]["offset"][0] == skipped / part["step_seconds"]


def site_with(tmp_path, broker, steps=360, bins=500):
    """By default its policy file has 2.5 MB."""
    settings = small_site(tmp_path, *THERMOSTATS, *broker.overrides())
    site_folder(settings).mkdir(parents=True)
    policies = [policy(pd.Timestamp.now("UTC").floor("s"), steps, bins)]
    (site_folder(settings) / "policy.json").write_text(json.dumps({"format_version": 1, "policies": policies}))
    return settings


@needs_mosquitto
@pytest.mark.parametrize(
    ("limit", "most"), [("", 120_000), ("max_packet_size 50000", 50_000), ("message_size_limit 50000", 50_000)]
)
def test_a_long_policy_fits_whether_or_not_the_broker_states_its_limit(tmp_path, caplog, limit, most):
    with Mosquitto(tmp_path / "broker", more=limit) as broker, running(site_with(tmp_path, broker)):
        sent = broker.retained_policy()
    assert most / 2 < len(sent) <= most and json.loads(sent)["policies"]
    assert ("limit on a message's size" in caplog.text) == limit.startswith("message")


@needs_mosquitto
def test_a_policy_of_which_nothing_fits_is_named_with_the_limit(tmp_path):
    with Mosquitto(tmp_path / "broker", more="max_packet_size 9000") as broker:
        settings = site_with(tmp_path, broker)
        with running(settings, "faulty"):
            eventually("the cause", lambda: "allows 9,000" in pulse(site_folder(settings)).detail)
            assert json.loads(broker.retained_policy())["policies"] == []
            assert not any(acknowledgements(settings).values())


@needs_mosquitto
def test_the_next_part_is_sent_before_the_last_runs_out(tmp_path, monkeypatch):
    with Mosquitto(tmp_path / "broker") as broker, running(site_with(tmp_path, broker, bins=5)):
        part = lambda: json.loads(broker.retained_policy())["policies"][0]  # noqa: E731
        first = part()
        nearly_out = pd.Timestamp(first["valid_until"]) - minutes(30)
        monkeypatch.setattr(pd.Timestamp, "now", lambda zone: nearly_out)
        second = eventually("the next part", lambda: (found := part()) != first and found)
    assert second["valid_from"] < first["valid_until"] < second["valid_until"]

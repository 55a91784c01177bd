import io
import json
import random
import runpy

import numpy as np
import pandas as pd

from tclcore.archive.broadcast import policy_csv, policy_record
from tclcore.archive.plan import plan_problem
from tclcore.pipeline.run import run_plan
from tclcore.simulation.validation import rms_percent
from tests.support.small_site import ROOT, START, minutes, small_site

CONTROLLER = runpy.run_path(str(ROOT / "deployments/controller.py"))


def test_json_and_csv_hold_the_plans_policy(made):
    wanted = made.plan.switch_probability.to_numpy()
    groups = policy_record(made.plan, "id")["groups"].values()
    tables = np.array([[group["switch_probability"][mode] for mode in ("off", "on")] for group in groups])
    np.testing.assert_allclose(tables.transpose(0, 2, 1, 3), wanted, atol=5.1e-5)
    rows = pd.read_csv(io.StringIO(policy_csv(made.plan)))
    np.testing.assert_allclose(rows.switch_probability, wanted.ravel(), atol=5.1e-5)
    assert list(rows.group.unique()) == ["ac", "'=Wärme, 2"]
    assert np.isnan(rows.min_temperature[0]) and rows.max_temperature[0] == 20


def test_a_fleet_of_reference_controllers_tracks_the_reference(tmp_path):
    outcome = run_plan(small_site(tmp_path), START)
    broadcast = json.loads((tmp_path / "archive/test/policy.json").read_text())
    state, start = plan_problem(outcome.plan).states[0], START.to_pydatetime()
    controllers = [
        CONTROLLER["Controller"]("ac", False, 20, 22, 5, 120, bool(on), start - minutes(waited).to_pytimedelta())
        for on, waited in zip(state.on, state.minutes_since_switch, strict=True)
    ]
    random.seed(0)
    lift, temperature, modes = -2.5 * 5.5 * 2, state.temperature, [state.on]
    for step, ambient in enumerate(outcome.plan.ambient_temperature[0].to_numpy()):
        now, readings = (START + minutes(step)).to_pydatetime(), zip(controllers, temperature.tolist(), strict=True)
        modes.append(np.array([c.decide(broadcast, now, t, ambient + lift * (not c.on)) for c, t in readings]))
        target = ambient + lift * modes[-1]
        temperature = target + (temperature - target) * np.exp(-1 / 120)
        assert np.abs(temperature - 21).max() < 1.2
    power = 110 * np.mean(modes[1:], axis=1)
    assert rms_percent(power - outcome.plan.reference_power.to_numpy(), 110) < 0.8
    assert rms_percent(power - outcome.plan.thermostat_power.to_numpy(), 110) > 3
    switched = np.diff(modes, axis=0)
    assert max(switched[step : step + 5].sum(axis=0).max() for step in range(30)) == 1


def test_a_controller_follows_only_a_current_published_policy(made):
    def chance(minute, **changes):
        broadcast = {"format_version": 1, "policies": [policy_record(made.plan, "id") | changes]}
        return CONTROLLER["chance_to_switch"](broadcast, "ac", (START + minutes(minute)).to_pydatetime(), False, 23)

    assert [chance(-0.1), chance(0), chance(29.9), chance(30), chance(0, status="what-if")] == [0, 1, 1, 0, 0]


def test_a_policy_for_houses_has_its_own_rule_and_the_offsets(made, tmp_path):
    plain = policy_record(made.plan, "id")
    assert plain["rule"] == "default" and list(plain["groups"]["ac"]) == ["bin_edges", "switch_probability"]
    houses = small_site(tmp_path, "fleet.mass_capacitance=8", "fleet.max_offset=1", "validation.max_devices=2000")
    plan = run_plan(houses, START).plan
    record, offsets = policy_record(plan, "id", START + minutes(10)), plan.band_offset[0].to_numpy()
    assert record["rule"] == "own-band" and np.ptp(offsets) > 0.01
    np.testing.assert_allclose(record["groups"]["ac"]["offset"], offsets[10:], atol=5.1e-5)
    rows = pd.read_csv(io.StringIO(policy_csv(plan)))
    np.testing.assert_allclose(rows.groupby("time").offset.first(), offsets, atol=5.1e-5)

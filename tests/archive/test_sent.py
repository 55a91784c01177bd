"""The one record of what devices were sent."""

import numpy as np
import pytest

from tclcore.archive.in_force import Record
from tclcore.archive.sent import commands_sent, trimmed
from tclcore.archive.trims import Trim
from tclcore.fleet.policy import LET_GO_RATE, TRIM_STEPS, policy_from
from tclcore.settings.fleet import DeviceGroup
from tests.support.small_site import START, minutes

HOUSES = DeviceGroup(preset="cooled-house", max_offset=1.5)


@pytest.mark.parametrize("seed", range(5))
def test_a_trim_holds_for_its_steps_or_until_the_next(seed):
    rng = np.random.default_rng(seed)
    steps = np.sort(rng.choice(np.arange(-5, 30), 9, replace=False))
    trims = [
        Trim(60.0 * step, {HOUSES.name: {"offset": rng.random(), "tilt": 1.0}}, 0, None, None, 0) for step in steps
    ]
    sent = trimmed(policy_from(HOUSES, np.full((30, 2, 4), 0.5)), HOUSES.name, trims, 0.0, 60)
    for step in range(30):
        valid = [trim for trim in trims if 0 <= step - trim.time / 60 < TRIM_STEPS]
        assert sent.offset[step] == (valid[-1].groups[HOUSES.name]["offset"] if valid else 0)
        assert sent.in_band[step, 0, 0] == pytest.approx(1 / (1 + np.exp(-1)) if valid else 0.5)


def test_with_no_plan_devices_let_go_of_their_offset_slowly(tmp_path):
    span = START, START + minutes(60)
    (sent,) = commands_sent(Record(tmp_path, *span), (), HOUSES, *span, 60, offset=1.0)
    assert sent.entry is None and not sent.policy.in_band.any()
    assert sent.policy.offset[-1] == pytest.approx(1 - LET_GO_RATE)

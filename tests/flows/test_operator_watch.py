"""`tclplan serve` between a grid operator and a vendor, by the wall clock."""

import signal
import time

import numpy as np
import pandas as pd
import pytest

from flows.server.local import free_port
from tclcore.archive.files import read_plan
from tclcore.archive.in_force import plan_in_force
from tclcore.archive.paths import site_folder
from tclcore.settings.loading import load_settings
from tests.support.openadr import Operator, Vendor, delta, event, soon, wait_for_vtn
from tests.support.serving import Serving
from tests.support.small_site import eventually, minutes, write_site

pytestmark = pytest.mark.slow

SETTINGS = """
weather.path = "weather.csv"
request = {{ source = "openadr", url = "{url}", ven_name = "fleet" }}
vtn = {{ port = {port}, vens = ["vendor"] }}
plan = {{ horizon_minutes = 120, period_minutes = 60, lookahead_minutes = 0 }}
[[fleet]]
preset = "cooled-house"
count = 2000
max_offset = 2
solar_aperture = 0
"""


def test_a_new_a_changed_and_a_cancelled_event_each_start_a_plan_within_a_minute(tmp_path):
    file, start = write_site(tmp_path), soon(30)
    with Operator() as operator:
        file.write_text(SETTINGS.format(url=operator.url, port=free_port()))
        settings = load_settings(file)

        def asked():
            """[MW] by the plan that will be in force during the event; None while there is no plan."""
            if (entry := plan_in_force(site_folder(settings), start + minutes(5))) is None:
                return None
            plan = read_plan(entry.path).sel(time=(start + minutes(5)).tz_localize(None))
            return round(float(np.nan_to_num(plan.request_power - plan.baseline_power)), 6)

        with Serving(tmp_path) as serving:
            eventually("the first plan", lambda: asked() == 0)
            with Vendor(wait_for_vtn(settings)) as vendor:
                assert vendor.client.registration_id
            changes = [
                (lambda: operator.send(event("a", start, 30, delta(-0.2))), -0.2),
                (lambda: operator.send(event("a", start, 30, delta(-0.3), modification_number=1)), -0.3),
                (lambda: operator.cancel("a"), 0),
            ]
            for number, (change, power) in enumerate(changes):
                sent, begun = pd.Timestamp.now("UTC"), time.monotonic()
                change()
                eventually("the new plan", lambda power=power: asked() == power)
                queued = pd.Timestamp(max(run["created"] for run in serving.runs(tags={"all_": ["catch-up"]})))
                print(
                    f"queued after {(queued - sent).total_seconds():.0f} s, in force {time.monotonic() - begun:.0f} s"
                )
                assert sent < queued < sent + minutes(1)
                eventually("the answer", lambda number=number: ("a", number, "optIn") in operator.answers)
            serving.stop(signal.SIGTERM)
        assert "Traceback" not in serving.log
        assert operator.registrations == 1

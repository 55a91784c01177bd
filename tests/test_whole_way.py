"""From a grid operator's event to its settlement, with nothing of tclplan's own at either end.

openleadr is the operator and the vendor, and the houses share no code with the planner. They run faster
than the clock, and know only what the vendor's VEN has been sent.
"""

import numpy as np
import pandas as pd
import pytest

import tclcore
from flows.server.local import free_port
from tests.support.openadr import FAR_OFF, Operator, Vendor, dispatching, event, signal, watts
from tests.support.small_site import minutes
from tests.support.street import Street

HOUSES, COHORTS, SHED_KW = 4000, 10, 1500
SETTINGS = """
site.timezone = "UTC"
weather.path = "weather.csv"
runtime.path = "runtime.csv"
request = {{ source = "openadr", url = "{url}", ven_name = "fleet" }}
vtn = {{ port = {port}, vens = ["vendor"] }}
plan = {{ horizon_minutes = 180, period_minutes = 30, lookahead_minutes = 60 }}
[[fleet]]
name = "ac"
preset = "cooled-house"
count = {houses}
rated_power = 3.1
solar_aperture = 0
setpoint_schedule = 0
heat_gain = 0.75
control = "setpoint"
cohorts = {cohorts}
held_out = 2
offset_step = "1 °F"
max_offset = "4 °F"
"""


class Programme:
    """A site, the houses behind its vendor, and the same houses left alone."""

    def __init__(self, folder, operator):
        self.folder, self.start = folder, FAR_OFF
        text = SETTINGS.format(url=operator.url, port=free_port(), houses=HOUSES, cohorts=COHORTS)
        (folder / "tclplan.toml").write_text(text, encoding="utf-8")
        self.settings = tclcore.load_settings(folder / "tclplan.toml")
        self.street = Street(count=HOUSES)
        self.street.time = self.start - minutes(480)
        self.idle, self.cohort, self.moved = self.street.twin(), np.arange(HOUSES) % COHORTS, {}
        hours = pd.date_range(self.start - minutes(1440), periods=48, freq="h", name="time")
        pd.DataFrame({"temperature (C)": self.street.outdoor}, hours).to_csv(folder / "weather.csv")
        (folder / "runtime.csv").write_text("time,cohort,devices,runtime (s)\n")
        self.live(480, [])

    def live(self, length, commands):
        """So many minutes under the vendor's commands, with each cohort's run time reported every five."""
        rows = []
        for _ in range(length // 5):
            begun, seconds = self.street.time, np.zeros(COHORTS)
            for _ in range(5):
                time, fahrenheit = self.street.time, np.zeros(COHORTS)
                for target, start, end, offset in commands:
                    fahrenheit[int(target.removeprefix("ac-"))] += offset * (start <= time < end)
                self.moved[time] = self.street.step(offset=fahrenheit[self.cohort] / 1.8) - self.idle.step()
                seconds += 60 * np.bincount(self.cohort, self.street.on) / (HOUSES / COHORTS)
            rows += [f"{begun.isoformat()},{n},{HOUSES // COHORTS},{seconds[n]:.1f}\n" for n in range(COHORTS)]
        with (self.folder / "runtime.csv").open("a") as feed:
            feed.writelines(rows)

    def run(self, vendor, periods):
        for _ in range(periods):
            plan = tclcore.plan(self.settings, self.street.time)
            vendor.poll()
            self.live(30, vendor.commands())
        return plan

    def delivered(self, start, end):
        """[MWh] above the houses that were left alone."""
        return pd.Series(self.moved)[start : end - minutes(1)].sum() / 60


def shed(start):
    return event(
        "peak", start, 120, signal("SIMPLE", "level", [1]), signal("LOAD_DISPATCH", "delta", [-SHED_KW], watts("k"))
    )


def test_an_operators_event_is_planned_dispatched_followed_and_settled(tmp_path):
    with Operator() as operator:
        programme = Programme(tmp_path, operator)
        start, end = programme.start + minutes(60), programme.start + minutes(180)
        operator.send(shed(start))
        with dispatching(programme.settings) as url, Vendor(url) as vendor:
            programme.run(vendor, 7)
        assert operator.answers == [("peak", 0, "optIn")]

    commands = vendor.commands()
    assert len({target for target, *_ in commands}) <= COHORTS - 2
    assert {offset for *_, offset in commands} <= {-4, -3, -2, -1, 1, 2, 3, 4}
    truth = programme.delivered(start, end)
    assert truth == pytest.approx(-2 * SHED_KW / 1000, rel=0.2)

    settled = tclcore.settle(programme.settings).sel(method="control-group").squeeze("event")
    assert float(settled.delivered) == pytest.approx(truth, rel=0.15)
    assert settled.low < truth < settled.high < 0


@pytest.mark.slow
def test_a_vendors_opt_outs_reach_the_estimate_and_other_cohorts_make_up_for_them(tmp_path):
    with Operator() as operator:
        programme = Programme(tmp_path, operator)
        start = programme.start
        operator.send(shed(start))
        first = tclcore.plan(programme.settings, start).isel(group=0)
        moved = np.flatnonzero(first.cohort_offset.isel(time=slice(15, 31)).min("time") > 0)
        refused, willing = moved[:2], moved[2]

        def answer(event):
            return "optOut" if int(event["targets"][0]["group_id"].removeprefix("ac-")) in refused else "optIn"

        with dispatching(programme.settings) as url, Vendor(url, answer=answer) as vendor:
            for period in range(4):
                if period:
                    plan = tclcore.plan(programme.settings, programme.street.time).isel(group=0)
                    vendor.poll()
                if period == 1:
                    following = plan.initial_command.values.reshape(-1, COHORTS).mean(axis=0)
                    assert not following[refused].any()
                    assert following[willing] > 0.4
                programme.live(30, [each for each in vendor.commands() if int(each[0][3:]) not in refused])

    shares = [
        programme.delivered(start + minutes(at), start + minutes(at + 30)) / (-SHED_KW / 2000) for at in (0, 30, 60, 90)
    ]
    assert np.mean(shares[1:]) == pytest.approx(1, abs=0.15)

"""A thermostat programme on the houses of `street`: whole steps by cohort, run times a quarter of an hour late."""

import numpy as np
import pandas as pd

import tclcore
from tests.support.street import KINDS, MINUTE, START, Street

COHORTS = 20
STEP = 5 / 9


def programme_site(folder, *overrides, kind="cooling", count=5000, events=(), prices=(), more=""):
    """Its settings. `events` are (first minute, minute after the last, share of rated power), and `prices` hourly."""
    folder.mkdir(exist_ok=True)
    preset = {"cooling": "cooled-house", "heating": "heated-house"}[kind]
    (folder / "tclplan.toml").write_text(
        'site.timezone = "UTC"\nweather.path = "weather.csv"\n'
        'request = {path = "request.csv", kind = "deviation", gaps = "free"}\n'
        + 'price.path = "price.csv"\n'
        * bool(prices)
        + "plan = {horizon_minutes = 180, period_minutes = 30, lookahead_minutes = 30}\n"
        f'[[fleet]]\nname = "homes"\npreset = "{preset}"\ncount = {count}\ncontrol = "setpoint"\n'
        'offset_step = "1 °F"\nmax_offset = "4 °F"\nsolar_aperture = 0\nsetpoint_schedule = 0\nheat_gain = 0.75\n'
        + more,
        encoding="utf-8",
    )
    settings = tclcore.load_settings(folder / "tclplan.toml", overrides)
    hours = pd.date_range(START - 60 * MINUTE, periods=72, freq="h", name="time")
    pd.DataFrame({"temperature (C)": KINDS[kind]["outdoor"]}, hours).to_csv(folder / "weather.csv")
    pd.DataFrame({"price ($/MWh)": prices}, hours[1 : len(prices) + 1]).to_csv(folder / "price.csv")
    rows = [(START + first * MINUTE, START + stop * MINUTE, share * settings.capacity) for first, stop, share in events]
    pd.DataFrame(rows, columns=["start", "end", "power (MW)"]).to_csv(folder / "request.csv", index=False)
    return settings


def steps_of(plan, group=0):
    """The plan's offsets in whole steps, indexed [minute, cohort]."""
    steps = plan.cohort_offset.values[group].T / STEP
    assert np.allclose(steps, steps.round(), atol=1e-4)
    return steps.round().astype(int)


class Programme:
    """A street that follows the plans, beside its idle twin. A share of its devices report but take no part."""

    def __init__(self, folder, *overrides, kind="cooling", events=(), absent=0.0):
        self.street, self.file = Street(kind, count=4000), folder / "runtime.csv"
        self.cohort = np.arange(self.street.count) % COHORTS
        self.street.listens = self.street.rng.random(self.street.count) >= absent
        self.idle, self.reports, self.moved, self.sent = self.street.twin(), [], [], [np.zeros(COHORTS)] * 2
        told = f"runtime.path={self.file}", "fleet.offline_share=0", "fleet.opt_out_rate=0", "fleet.latency_minutes=2"
        self.settings = programme_site(folder, *told, *overrides, kind=kind, count=self.street.count, events=events)

    def live(self, offsets):
        """Follow `offsets` [minute, cohort], which reach the devices a minute late."""
        for rows in np.split(offsets, len(offsets) // 5):
            begun, running = self.street.time, 0
            for row in rows:
                self.sent.append(row)
                self.moved.append(self.street.step(offset=self.sent[-2][self.cohort]) - self.idle.step())
                running += np.bincount(self.cohort, self.street.on)
            devices = np.bincount(self.cohort)
            columns = {
                "time": begun,
                "cohort": range(COHORTS),
                "devices": devices,
                "runtime (s)": 60 * running / devices,
            }
            self.reports.append(pd.DataFrame(columns))

    def plan(self, spoil=lambda table: table):
        spoil(pd.concat(self.reports[:-3], ignore_index=True)).to_csv(self.file, index=False)
        self.latest = tclcore.plan(self.settings, self.street.time)
        return self.latest

    def run(self, minutes, period=30):
        """Plan and follow for so long. Returns every minute's departure so far, as a share of rated power."""
        for _ in range(minutes // period):
            self.live(self.plan().cohort_offset.values[0].T[:period])
        return np.array(self.moved) / self.settings.capacity

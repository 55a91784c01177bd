"""Weeks of a thermostat programme, beside the same homes with no events. Nothing here uses the product's physics.

The homes have air and a mass, their own sizes and habits, and other loads. The weather comes in spells, and humidity
and the households' mood move the load from day to day without being observed. Events fall on the hottest days.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tclcore.settings.fleet import DeviceGroup
from tclcore.settlement.calendar import Calendar, StatedEvent
from tclcore.settlement.control_group import Cohorts
from tclcore.settlement.loads import Load, as_power
from tclcore.settlement.methods import History

ZONE = "America/New_York"
COHORTS, HELD_OUT, RATED_POWER = 10, 2, 3.0


def _spells(rng, count, length):
    """A series of unit variance that forgets itself over `length` entries."""
    kept = np.exp(-1 / length)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(count), zi=[rng.standard_normal()])[0]


class Summer:
    """Series are by quarter-hour. `truth` has each event's energy above that of the idle twins [MWh]."""

    def __init__(
        self, seed=0, homes=600, days=42, events=4, precool=0.0, first="2026-06-01", quiet_days=21, rotate=True
    ):
        """No event falls in the first `quiet_days`. Homes are cooled by `precool` °C for two hours before each.

        The first cohorts are held out on the first day and, unless they `rotate`, on all.
        """
        rng = np.random.default_rng(seed)
        times = pd.date_range(first, periods=days * 288, freq="5min", tz=ZONE, name="time")
        hour = (times.hour + times.minute / 60).to_numpy()
        day = np.arange(len(times)) // 288

        def slow(hours):
            return np.interp(np.arange(len(times)) / 12, np.arange(days * 24), _spells(rng, days * 24, hours))

        clear = np.clip(0.75 + 0.2 * slow(8), 0.2, 1)
        sun = 950 * clear * np.maximum(np.cos((hour - 13) * np.pi / 14), 0)
        outdoor = 27 + 2.2 * slow(70) + 0.6 * slow(4) + 6 * clear * np.cos((hour - 15.5) * np.pi / 12)
        presence = 1 + 0.4 * np.cos((hour - 19) * np.pi / 12) + 0.2 * (times.day_of_week >= 5)
        habits = presence * (1 + 0.05 * slow(12))
        humidity = 0.12 * slow(30)

        peaks = pd.Series(outdoor).groupby(day).max()[quiet_days:]
        offset = np.zeros(len(times))
        spans = []
        for hot in sorted(peaks.nlargest(events).index):
            start = hot * 288 + 12 * rng.integers(14, 17)
            offset[start - 24 : start] = -precool
            offset[start : start + 36] = 1.5
            spans.append((start, start + 36))
        self.cohort = np.arange(homes) % COHORTS
        held = (np.arange(COHORTS) - HELD_OUT * rotate * day[:, None]) % COHORTS < HELD_OUT
        sent = offset[:, None] * ~held

        size, fit, leak, lightness, use = np.exp(
            np.array([[0.25], [0.15], [0.2], [0.2], [0.4]]) * rng.normal(size=(5, homes))
        )
        rated = size * fit * RATED_POWER / np.mean(size * fit)
        setpoint = 24 + rng.normal(0, 1.2, homes)
        air, mass = setpoint + rng.uniform(-0.4, 0.4, (2, 1, homes)).repeat(2, axis=1)
        on = np.zeros((2, homes), bool)
        power = np.zeros((2, days * 96, homes), np.float32)
        duty = np.zeros((days * 96, homes), np.float32)
        for step in range(len(times)):
            if step % 12 == 0:
                bustle = use * rng.exponential(0.7, homes)
            away = air - setpoint
            away[0] -= sent[step, self.cohort]
            on = (away > 0.3) | (on & (away > -0.3))
            gain = bustle * habits[step] + sun[step] / 450 + humidity[step]
            to_mass = 2.0 * (air - mass)
            air = air + (0.3 * leak * (outdoor[step] - air) + gain / 2 - to_mass - 8.5 * fit * on) / (20 * lightness)
            mass = mass + (gain / 2 + to_mass) / 110
            power[:, step // 3] += (on * rated * (1 + 0.015 * (outdoor[step] - 35)) + size * bustle * habits[step]) / 3
            duty[step // 3] += on[0] / 3

        self.times = times[::3].tz_convert("UTC")
        self.power = pd.DataFrame(power[0], self.times)  # kW, of each whole home
        self.duty = pd.DataFrame(duty, self.times)
        self.held_out, self.offset = held[::3], sent[::3]
        self.weather = pd.DataFrame({"temperature": outdoor[::3], "sun": sun[::3]}, self.times)
        self.events = pd.DataFrame([(times[a], times[b]) for a, b in spans], columns=["start", "end"])
        self.moved = pd.Series((power[0] - power[1]).sum(axis=1) / 1000, self.times)  # MW
        self.truth = np.array([self.moved.iloc[a // 3 : b // 3].sum() / 4 for a, b in spans])

    def by_cohort(self, table):
        return table.T.groupby(self.cohort).mean().T

    def history(self, nameplate=None, power_error=0.0):
        """As a settlement holds it: from the whole homes' meters or, given their `nameplate` [kW], from run times."""
        calendar = Calendar(self.times, ZONE, (), [StatedEvent(*span) for span in self.events.to_numpy()])
        homes = pd.DataFrame([np.bincount(self.cohort)] * len(self.times), self.times, dtype=float)
        power = self.by_cohort(self.power) / 1000
        if nameplate:
            group = DeviceGroup(name="homes", preset="cooled-house", rated_power=nameplate)
            duty = pd.concat({"homes": self.by_cohort(self.duty)}, axis=1)
            power = as_power(Load(duty, homes, calendar.step, ""), (group,), self.weather.temperature).mean
        cohorts = Cohorts(power.to_numpy(float), homes.to_numpy(), self.held_out, self.offset != 0, power_error)
        return History(
            calendar, power.mean(axis=1).to_numpy(float), homes.sum(axis=1).to_numpy(), self.weather, [cohorts]
        )

    def meter_rows(self):
        """As a utility exports them: by meter, then by local time."""
        energy = (self.power / 4).set_axis(self.times.tz_convert(ZONE).strftime("%Y-%m-%d %H:%M"))
        rows = energy.rename(columns="{:06}".format).unstack().rename_axis(["meter", "time"])
        return rows.rename("usage (kWh)").round(4).reset_index()

    def write(self, folder):
        """The files of a programme that tclplan never steered. Returns them as the keywords of `tclcore.settle`."""
        (self.power.sum(axis=1)).rename("load (kW)").to_csv(folder / "load.csv")
        self.events.to_csv(folder / "events.csv", index=False)
        weather = self.weather.set_axis(["temperature (C)", "shortwave_radiation (W/m2)"], axis=1)
        weather.round(2).to_csv(folder / "weather.csv")
        pd.DataFrame({"device": [f"{home:06}" for home in self.power], "cohort": self.cohort}).to_csv(
            folder / "roster.csv", index=False
        )
        return {"metered": folder / "load.csv", "events": folder / "events.csv", "observed": folder / "weather.csv"}

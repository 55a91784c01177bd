"""Water heaters on switches that share no code with the planner: hot water lies on cold, and taps run for minutes."""

import copy

import numpy as np
import pandas as pd

import tclcore

MINUTE = pd.Timedelta(minutes=1)
COHORTS = 10
MIDNIGHT = pd.Timestamp("2026-02-10T00:00Z")


class Tanks:
    """`hot` is the litres above the boundary between hot and cold water, which the element moves down."""

    def __init__(self, count, seed, peak_hour, volume=180):
        self.rng, self.count, self.peak_hour = np.random.default_rng(seed), count, peak_hour
        self.volume = volume * self.rng.uniform(0.8, 1.25, count)
        self.people = self.rng.integers(1, 6, count)
        self.rise = self.rng.uniform(36, 46, count)
        self.hot = self.volume - self.rng.uniform(0, 15, count)
        self.on, self.ran_cold, self.showering = np.zeros(count, bool), np.zeros(count, bool), np.zeros(count)
        self.cohort, self.reached = np.arange(count) % COHORTS, self.rng.random(count) > 0.04
        self.time = MIDNIGHT - pd.Timedelta(days=2)

    def step(self, off):
        """A minute, with these cohorts' power cut. Returns the mean kW a tank."""
        hour = self.time.hour + self.time.minute / 60
        busy = self.people * (0.25 + 1.9 * np.exp(-(((hour - self.peak_hour) / 2.5) ** 2)))
        shower, basin, length = self.rng.random((3, self.count))
        self.showering = np.where(shower < busy / 1300, 4 + 8 * length, self.showering - 1)
        kilowatt_hours = 0.27 * (self.showering > 0) + 0.15 * (basin < busy / 200) + 0.001
        litres_per_kwh = 860 / self.rise
        self.ran_cold |= (self.showering > 0) & (self.hot < 0.17 * self.volume)
        self.hot = np.maximum(self.hot - kilowatt_hours * litres_per_kwh, 0)
        calling = np.where(self.on, self.hot < self.volume, self.hot < self.volume - 16)
        self.on = calling & ~(off[self.cohort] & self.reached)
        self.hot += self.on * 4.5 / 60 * litres_per_kwh
        self.time += MINUTE
        return 4.5 * self.on.mean()


class Programme:
    """A site that asks its tanks to shed `shed` kW each for `hours` from `hour`, after two days of run times."""

    def __init__(self, folder, tanks, hour, hours, shed, *overrides):
        self.folder, self.tanks, self.rows = folder, tanks, ["time,cohort,devices,runtime (s)"]
        self.start, self.end = (MIDNIGHT + pd.Timedelta(hours=each) for each in (hour, hour + hours))
        (folder / "events.csv").write_text(
            f"start,end,power (MW)\n{self.start},{self.end},{-shed * tanks.count / 1000}\n"
        )
        (folder / "tclplan.toml").write_text(
            '[site]\ntimezone = "UTC"\n[runtime]\npath = "runtime.csv"\n[bid]\nmembers = 0\n'
            '[request]\npath = "events.csv"\nkind = "deviation"\ngaps = "free"\n[plan]\nperiod_minutes = 30\n'
            '[[fleet]]\npreset = "water-tank"\nvolume = 180\n'
            f"count = {tanks.count}\ncohorts = {COHORTS}\nheld_out = 1\n"
        )
        self.settings = tclcore.load_settings(folder / "tclplan.toml", overrides)
        self._live(np.zeros(((self.start - tanks.time) // MINUTE - 30, COHORTS), bool))
        tanks.ran_cold[:] = False
        self.idle, self.plans, self.day = copy.deepcopy(tanks), [], pd.DataFrame()

    def _live(self, commands):
        tanks, power = self.tanks, []
        reporting = np.bincount(tanks.cohort, tanks.reached)
        for quarter in np.split(commands, len(commands) // 15):
            begun, seconds = tanks.time, 0
            for off in quarter:
                power.append(tanks.step(off))
                seconds += 60 * np.bincount(tanks.cohort, tanks.on & tanks.reached) / reporting
            self.rows += [f"{begun.isoformat()},{n},{reporting[n]:.0f},{seconds[n]:.1f}" for n in range(COHORTS)]
        return power

    def plan(self):
        (self.folder / "runtime.csv").write_text("\n".join(self.rows[:-COHORTS]) + "\n")
        self.plans.append(tclcore.plan(self.settings, self.tanks.time))
        return self.plans[-1]

    def run(self, hours):
        """Plan every half-hour. Returns the kW a tank `moved` against idle twins, and `promised`, by minute."""
        for _ in range(round(2 * hours)):
            plan = self.plan().isel(group=0, time=slice(30))
            times = pd.date_range(self.tanks.time, periods=30, freq="min")
            drawn = np.array(self._live(plan.cohort_off.transpose("time", "cohort").values.astype(bool)))
            idle = [self.idle.step(np.zeros(COHORTS, bool)) for _ in times]
            promised = 1000 * (plan.reference_power - plan.baseline_power).values / self.tanks.count
            self.day = pd.concat([self.day, pd.DataFrame({"moved": drawn - idle, "promised": promised}, times)])
        return self.day

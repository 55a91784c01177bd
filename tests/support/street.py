"""Houses that the planner's model does not describe, and a site that runs them through the public interface.

Each has air, furniture and walls, a leak from the walls too, a thermostat that lags and rounds, and random heat.
Nothing here uses the product's physics. A step is a minute.
"""

import copy

import numpy as np
import pandas as pd

import tclcore

MINUTE = pd.Timedelta(minutes=1)
START = pd.Timestamp("2026-07-15T15:00Z")
BAND = 0.6
KINDS = {
    "cooling": {"sign": -1, "setpoint": 24.0, "leak": 0.3, "output": 9.9, "power": 3.1, "outdoor": 33.0},
    "heating": {"sign": 1, "setpoint": 20.5, "leak": 0.23, "output": 8.6, "power": 3.0, "outdoor": -2.0},
}


class Street:
    def __init__(self, kind="cooling", count=5000, seed=0, settling=150):
        vars(self).update(
            KINDS[kind], kind=kind, count=count, time=START - settling * MINUTE, extra_heat=0.0, switches=0
        )
        rng = self.rng = np.random.default_rng(seed)
        self.size, self.machine, self.lightness = rng.uniform(0.75, 1.25, (3, count))
        self.machine = self.machine * self.size
        self.own = self.setpoint + rng.integers(-3, 4, count) / 2
        self.air = self.own + BAND * (rng.random(count) - 0.5)
        self.sensor, self.furniture, self.walls = (
            self.air.copy(),
            self.own + 0.2,
            self.own + (self.outdoor - self.own) / 30,
        )
        self.on, self.waited, self.listens = rng.random(count) < 0.4, np.full(count, 30), np.ones(count, bool)
        self.rounding, self.meter = rng.random(count), {}
        for _ in range(settling):
            self.step()

    def twin(self):
        return copy.deepcopy(self)

    def step(self, chances=None, offset=0.0, tilt=0.0):
        """Run a minute under `chances` [mode, bin inside the band], and return the metered MW."""
        draw, heat = self.rng.random(self.count), self.rng.exponential(0.8, self.count)
        moved = np.floor(50 * offset + self.rounding) * self.listens
        place = (np.round(50 * (self.sensor - self.own)) - moved) / (50 * BAND) + 0.5
        switch = np.where(self.on == (self.sign > 0), place >= 1, place <= 0)
        if chances is not None:
            chance = chances[
                self.on.astype(int), np.clip(place * chances.shape[1], 0, chances.shape[1] - 1).astype(int)
            ]
            odds = chance * np.where(self.on, np.exp(-tilt), np.exp(tilt))
            switch |= (draw * (odds + 1 - chance) < odds) & (place > 0) & (place < 1) & self.listens
        switch &= self.waited >= 5
        self.on, self.waited = self.on ^ switch, np.where(switch, 1, self.waited + 1)
        self.switches += switch.sum()
        to_furniture, to_walls = 1.1 * (self.air - self.furniture), 1.0 * (self.air - self.walls)
        into_air = 0.85 * self.leak * (self.outdoor - self.air) + 0.7 * heat + self.extra_heat - to_furniture - to_walls
        into_air += self.sign * self.output * self.on * self.machine / self.size
        self.air += into_air / (1.5 * self.lightness) / 60
        self.furniture += (to_furniture + 0.3 * heat) / 3.5 / 60
        self.walls += (to_walls + 0.15 * self.leak * (self.outdoor - self.walls)) / 8 / 60
        self.sensor += 0.45 * (self.air - self.sensor)
        self.meter[self.time] = self.power * self.machine[self.on].sum() / 1000
        self.time += MINUTE
        return self.meter[self.time - MINUTE]

    def telemetry(self):
        columns = {"temperature": np.round(self.sensor * 50) / 50, "setpoint": self.own, "time": self.time}
        return pd.DataFrame(columns | {"mode": np.where(self.on, "on", "off"), "minutes_since_switch": self.waited})[
            :1000
        ]


class Site:
    """Plans for a street as the preset has it, from its meter and telemetry. Its idle twin runs alongside."""

    def __init__(self, folder, street, *overrides, event=None):
        """`event` is its first minute, the minute after its last, and the deviation as a share of rated power."""
        self.folder, self.street, self.idle, self.rows = folder, street, street.twin(), []
        folder.mkdir(exist_ok=True)
        preset = {"cooling": "cooled-house", "heating": "heated-house"}[street.kind]
        (folder / "tclplan.toml").write_text(
            f'site.timezone = "UTC"\nweather.path = "weather.csv"\nmeter.path = "meter.csv"\nstate.path = "state.csv"\n'
            'request = {path = "request.csv", kind = "deviation", gaps = "free"}\n'
            'plan = {solver = "sweep", horizon_minutes = 120, period_minutes = 60, lookahead_minutes = 60}\n'
            f'[[fleet]]\nname = "homes"\npreset = "{preset}"\ncount = {street.count}\nmax_offset = 1.5\n'
            "solar_aperture = 0\nsetpoint_schedule = 0\nheat_gain = 0.75\n"
        )
        self.settings = tclcore.load_settings(folder / "tclplan.toml", overrides)
        self.rated = self.settings.capacity
        hours = pd.date_range(START - 60 * MINUTE, periods=16, freq="h", name="time")
        pd.DataFrame({"temperature (C)": street.outdoor}, hours).to_csv(folder / "weather.csv")
        rows = [(START + event[0] * MINUTE, START + event[1] * MINUTE, event[2] * self.rated)] if event else []
        pd.DataFrame(rows, columns=["start", "end", "power (MW)"]).to_csv(folder / "request.csv", index=False)

    def plan(self, meter=lambda series: series, telemetry=lambda table: table, lead=0):
        """The arguments may spoil what the planner is told, or give None for a file that is not there.

        The plan starts in `lead` minutes.
        """
        series = meter(pd.Series(self.street.meter, name="power (MW)").rename_axis("time"))
        for name, content in ("meter.csv", series), ("state.csv", telemetry(self.street.telemetry())):
            (self.folder / name).unlink(missing_ok=True)
            if content is not None:
                content.to_csv(self.folder / name, index=content is series)
        self.latest = tclcore.plan(self.settings, self.street.time + lead * MINUTE)
        return self.latest

    def follow(self, minutes=60, regulate=None):
        """`regulate(time)` gives the offset and the tilt. Returns a row for each minute so far."""
        plan = self.latest.isel(group=0)
        chances, offsets, promised = (
            plan[name].values for name in ("switch_probability", "band_offset", "reference_power")
        )
        baseline = plan.baseline_power.values
        for _ in range(minutes):
            step = (self.street.time - pd.Timestamp(plan.attrs["start"])) // MINUTE
            offset, tilt = regulate(self.street.time) if regulate else (offsets[step], 0.0)
            powers = (
                self.street.step(chances[step, :, 1:-1], offset, tilt),
                promised[step],
                baseline[step],
                self.idle.step(),
            )
            self.rows.append((*np.divide(powers, self.rated), offset, (self.street.air - self.idle.air).mean()))
        return pd.DataFrame(self.rows, columns=["metered", "promised", "baseline", "idle", "offset", "warmer"])

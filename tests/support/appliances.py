"""One-node devices that follow a plan at any step, with a regulator on a late meter. None of the product's physics."""

import shutil

import numpy as np
import pandas as pd

import tclcore
from tclcore.archive.paths import site_folder

START = pd.Timestamp("2026-07-15T16:00Z")
OUTDOORS = {"air-conditioner": 31.0, "heat-pump": 0.5, "refrigerator": 20.0, "water-heater": 20.0}


class Appliances:
    """Each differs from `group` by a tenth, and all have `more_load` than it says, as a share."""

    def __init__(self, group, outdoors, more_load, seed):
        self.group, self.rng = group, np.random.default_rng(seed)
        self.sign = 1 if group.kind == "heating" else -1
        self.resistance, self.capacitance = np.exp(0.1 * self.rng.standard_normal((2, group.count)))
        self.resistance *= group.resistance
        self.capacitance *= group.capacitance
        self.temperature = group.min_temperature + group.band * self.rng.random(group.count)
        self.outdoors, self.load = outdoors, 1 + more_load
        duty = -self.sign * self._gain().mean() / (group.cop * group.rated_power)
        self.on = self.rng.random(group.count) < duty
        self.waited = np.full(group.count, 3600.0)

    def _gain(self):
        return self.load * ((self.outdoors - self.temperature) / self.resistance + self.group.heat_gain)

    def step(self, seconds, chances, offset, tilt):
        """Run a step under `chances` [mode, bin inside the band], and return the mean MW."""
        group, bins = self.group, chances.shape[1]
        place = (self.temperature - offset - group.min_temperature) / group.band
        odds = chances * np.exp([[tilt], [-tilt]])
        chance = (odds / (odds + 1 - chances))[self.on.astype(int), np.clip(place * bins, 0, bins - 1).astype(int)]
        switch = np.where(self.on == (self.sign > 0), place >= 1, place <= 0)
        switch |= (self.rng.random(group.count) < chance) & (place > 0) & (place < 1)
        switch &= self.waited >= 60 * group.lockout_minutes
        self.on ^= switch
        self.waited = np.where(switch, 0, self.waited) + seconds
        heat = self._gain() + self.sign * self.on * group.cop * group.rated_power
        self.temperature += heat / self.capacitance * seconds / 3600
        return self.on.sum() * group.rated_power / 1000


class Site:
    """One plan, for a request that swings by `swing` of rated power every 40 minutes."""

    def __init__(self, folder, preset, step, *overrides, minutes=120, swing=0.04, count=5000):
        folder.mkdir(exist_ok=True)
        (folder / "tclplan.toml").write_text(
            'site.timezone = "UTC"\nweather.path = "weather.csv"\n'
            'request = {path = "request.csv", kind = "deviation"}\n'
            f'plan = {{solver = "sweep", horizon_minutes = {minutes}, period_minutes = {minutes}, '
            f"lookahead_minutes = 0, step_seconds = {step}}}\nvalidation.max_tracking_error = 100\n"
            f'[[fleet]]\nname = "all"\npreset = "{preset}"\ncount = {count}\n'
            f"heat_gain = {-0.6 if preset == 'water-heater' else 0}\n"
        )
        self.settings, self.outdoors = tclcore.load_settings(folder / "tclplan.toml", overrides), OUTDOORS[preset]
        times = pd.date_range(START, periods=minutes + 1, freq="min", name="time")
        asked = swing * self.settings.capacity * np.sin(2 * np.pi * np.arange(len(times)) / 40)
        pd.DataFrame({"power (MW)": asked}, times).to_csv(folder / "request.csv")
        pd.DataFrame({"temperature (C)": self.outdoors}, times).to_csv(folder / "weather.csv")
        self.plan = tclcore.plan(self.settings, START).isel(group=0)

    def misses(self, late=None, *, stated=False, more_load=0.0, seed=0):
        """Power less the promise in each step, as a share of rated. Unregulated, unless the meter is `late` [s]."""
        shutil.rmtree(site_folder(self.settings) / "trims", ignore_errors=True)
        fleet = Appliances(self.settings.fleet[0], self.outdoors, more_load, seed)
        self.regulator, seconds, meter = tclcore.Regulator(self.settings), self.settings.plan.step_seconds, []
        times = pd.date_range(START, periods=self.plan.sizes["time"], freq=f"{seconds}s")
        planned = zip(times, self.plan.switch_probability.values[:, :, 1:-1], self.plan.band_offset.values, strict=True)
        for step, (time, chances, offset) in enumerate(planned):
            command = {"offset": offset, "tilt": 0.0}
            if late is not None:
                read = step - 1 - late // seconds
                said = times[read] if stated and read >= 0 else None
                command = self.regulator.step(time, meter[read] if read >= 0 else None, metered_at=said)["all"]
            meter.append(fleet.step(seconds, chances, **command))
        return (np.array(meter) - self.plan.reference_power.values) / self.settings.capacity

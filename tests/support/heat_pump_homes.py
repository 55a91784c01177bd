"""Houses with two-stage heat pumps and backup heat, on cloud thermostats. They share no code with the product's.

They differ from its model as real ones do. Output follows a table with a dip for frost, the leak grows in the cold, and
the thermostats are of two makes, whose installers chose their own thresholds. One step is a minute.
"""

import copy

import numpy as np
import pandas as pd

ZONE = "America/New_York"
MINUTE = pd.Timedelta(minutes=1)
COHORTS = 20
# The first stage's output and power against the outdoor temperature [°C], as shares of those at 8.3 °C.
OUTDOORS, OUTPUT, DRAW = (-25, -8.3, 1.7, 8.3, 20), (0.36, 0.64, 0.84, 1.0, 1.22), (0.8, 0.9, 0.96, 1.0, 1.06)


def winter(start, days, mean=-3.0, seed=0):
    """Temperature [°C] and sun [W/m²] by UTC minute, with cold spells and cloudy days."""
    times = pd.date_range(start, periods=days * 1440, freq="min", name="time")
    day, local = np.arange(len(times)) / 1440, times.tz_convert(ZONE)
    hour = np.asarray(local.hour + local.minute / 60)
    spell, cloud = np.random.default_rng(seed).uniform(0, 2 * np.pi, 2)
    temperature = mean + 5 * np.sin(1.1 * day + spell) + 3.5 * np.cos((hour - 15) * np.pi / 12)
    sun = np.maximum(np.cos((hour - 12.3) * np.pi / 9.5), 0) * (np.abs(hour - 12.3) < 5)
    sun *= 300 + 150 * np.sin(2.3 * day + cloud)
    return pd.DataFrame({"temperature (C)": temperature, "shortwave_radiation (W/m2)": sun}, times)


class HeatPumpHomes:
    def __init__(self, weather, count=2000, seed=0, power=2.2, cop=3.3, second=0.45, backup=8.0, leak=0.23):
        """Typical values: the first stage [kW], the share that the second adds, the heaters [kW], the leak [kW/°C]."""
        self.weather, self.minute, self.count = weather, 0, count
        self.random = random = np.random.default_rng(seed)
        self.outdoors, self.sun = weather.to_numpy().T
        local = weather.index.tz_convert(ZONE)
        self.hours = np.asarray(local.hour + local.minute / 60)

        def about(value, spread):
            return value * np.exp(spread * random.standard_normal(count) - spread**2 / 2)

        size = about(1, 0.2)
        self.air_size, self.mass_size = size * about(1.6, 0.2), size * about(10, 0.3)
        self.coupling, self.leak = size * about(2.0, 0.2), size * about(leak, 0.15)
        self.window, self.habit = size * about(3.5, 0.3), size * about(0.7, 0.3)
        self.power = size * about(power, 0.12)
        self.output = self.power * about(cop, 0.08)
        self.second, self.heaters = about(second, 0.15), size * about(backup, 0.2)
        # From the setpoint [°C]. One make runs backup heat until the call ends, and the other until the room is near.
        self.second_at = random.choice([0.55, 0.8], count)
        self.backup_at = random.choice([1.1, 1.4, 1.7], count)
        self.backup_until = random.choice([-9, 0.4], count)
        self.usual = np.round(2 * random.normal(20.5, 1.1, count)) / 2
        self.setback = np.where(random.random(count) < 0.35, random.choice([1, 1.5, 2], count), 0)
        self.sleeps, self.wakes = random.normal(22.5, 0.8, count), random.normal(6.3, 0.8, count)
        self.air = self.setpoint + random.uniform(-0.3, 0.3, count)
        self.mass, self.sensed, self.bustle = self.air.copy(), self.air.copy(), np.zeros(count)
        self.first_on, self.waited = random.random(count) < 0.6, np.full(count, 60)
        self.second_on, self.backup_on = np.zeros((2, count), bool)
        self.whims = np.random.default_rng([seed, 1])
        self.cohort, self.online = np.arange(count) % COHORTS, self.whims.random(count) >= 0.05
        self.delay, self.impatience = self.whims.integers(0, 4, count), self.whims.exponential(0.09, count)
        self.sent, self.out_for = np.zeros((4, COHORTS)), np.zeros(count)
        self.backup_energy = 0.0
        """So far [MWh]."""

    @property
    def time(self):
        return self.weather.index[self.minute]

    @property
    def rated(self):
        """Of all first stages [MW]."""
        return self.power.sum() / 1000

    @property
    def setpoint(self):
        asleep = (self.hours[self.minute] - self.sleeps) % 24 < (self.wakes - self.sleeps) % 24
        return self.usual - self.setback * asleep

    def twin(self):
        """The same houses with the same future."""
        return copy.deepcopy(self)

    def step(self, offsets=0.0):
        """Run a minute with each cohort's offset [°C], which comes late, or is refused. Returns the power [MW]."""
        setpoint = self.setpoint
        self.sent = np.vstack([np.broadcast_to(offsets, COHORTS), self.sent[:-1]])
        offset = self.sent[self.delay, self.cohort] * self.online * (self.out_for <= 0)
        felt = np.minimum(np.abs(self.air - setpoint), np.abs(offset))
        leaves = self.whims.random(self.count) < self.impatience * np.maximum(felt - 0.5, 0) / 60
        self.out_for = np.where(leaves, 360, self.out_for - 1)
        self._switch(setpoint + offset - np.round(self.sensed * 20) / 20)
        power = self._heat()
        self.minute += 1
        return power

    def _switch(self, short):
        switch = np.where(self.first_on, short <= -0.3 + 1e-9, short >= 0.3 - 1e-9) & (self.waited >= 5)
        self.first_on, self.waited = self.first_on ^ switch, np.where(switch, 0, self.waited) + 1
        self.second_on = self.first_on & (self.second > 0) & (self.second_on | (short >= self.second_at - 1e-9))
        called = np.where(self.backup_on, short > self.backup_until, short >= self.backup_at - 1e-9)
        self.backup_on = self.first_on & called & (self.heaters > 0) & (self.outdoors[self.minute] < 4)

    def _heat(self):
        outdoors, hour = self.outdoors[self.minute], self.hours[self.minute]
        self.bustle += -self.bustle / 30 + 0.4 * np.sqrt(2 / 30) * self.random.standard_normal(self.count)
        gain = self.habit * (1 + 0.4 * np.cos((hour - 19) * np.pi / 12)) * np.exp(self.bustle)
        gain += self.window * self.sun[self.minute] / 1000
        compressor, heaters = self.first_on + self.second_on * self.second, self.backup_on * self.heaters
        heat = compressor * self.output * np.interp(outdoors, OUTDOORS, OUTPUT) + heaters
        lost = self.leak * (1 - 0.003 * outdoors) * (self.air - outdoors)
        to_mass = self.coupling * (self.air - self.mass)
        self.air = self.air + (heat + gain / 2 - lost - to_mass) / self.air_size / 60
        self.mass = self.mass + (gain / 2 + to_mass) / self.mass_size / 60
        self.sensed = self.sensed + (self.air - self.sensed) * -np.expm1(-1 / 2)
        self.backup_energy += heaters.sum() / 60_000
        return (compressor @ self.power * np.interp(outdoors, OUTDOORS, DRAW) + heaters.sum()) / 1000

    def logs(self, days, homes):
        """Run on thermostats. Returns some homes' five-minute means, and the power of all [MW] by the minute."""
        rows, power, times = [], [], self.weather.index[self.minute :][: days * 1440]
        for _ in range(days * 288):
            setpoint, mean, seconds = self.setpoint[:homes], 0, 0
            for _ in range(5):
                before = self.sensed[:homes]
                power.append(self.step())
                mean += (before + self.sensed[:homes]) / 10
                seconds += 60 * np.array([self.first_on[:homes], self.second_on[:homes], self.backup_on[:homes]])
            rows.append(np.column_stack([np.round(mean * 20) / 20, setpoint, *seconds]))
        names = ["temperature (C)", "setpoint (C)", "Heat Stage 1 (sec)", "Heat Stage 2 (sec)", "Aux Heat 1 (sec)"]
        logs = pd.DataFrame(np.concatenate(rows), columns=names)
        logs.insert(0, "time", times[::5].repeat(homes))
        logs.insert(1, "device", np.tile([f"home {number}" for number in range(homes)], days * 288))
        return logs, pd.Series(power, times, name="power (MW)")

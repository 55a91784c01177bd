"""Houses for a fit to find, which share no code with the product's.

They are stepped by Euler's rule every 30 s. Their sensor lags and rounds, and the load that nobody logs lasts a while.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

START = pd.Timestamp("2026-04-08T05:00Z")
ZONE = "America/Chicago"
STEP_HOURS = 1 / 120


@dataclass(frozen=True)
class Truth:
    """The mean house: kWh/°C, kW/°C, m², kW, °C and minutes. The machine is rated at `rated_at`."""

    sign: int = -1
    air: float = 2.0
    mass: float = 8.0
    coupling: float = 2.4
    leak: float = 0.28
    window: float = 2.5
    output: float = 10.0
    power: float = 3.5
    output_slope: float = -0.01
    power_slope: float = 0.017
    rated_at: float = 35.0
    outdoors: float = 29.0
    setpoint: float = 23.5
    band: float = 0.7
    lag: float = 2.5
    setback: float = 1.5
    furniture: float = 0.0
    """A third node, which follows the air in twenty minutes."""

    def stored(self, hours):
        """The heat [kWh] that a house takes up in `hours` after its air is held 1 °C warmer."""
        slow = self.mass * -np.expm1(-hours * self.coupling / self.mass)
        return self.air + self.leak * hours + slow + self.furniture * -np.expm1(-3 * hours)


HEATED = Truth(
    sign=1, air=1.4, mass=11, coupling=1.9, leak=0.22, output=11, power=3.0, output_slope=0.02, power_slope=0.004,
    rated_at=8.3, outdoors=-1, setpoint=20.5, band=0.5, lag=1.0, setback=-2,
)  # fmt: skip


@dataclass(frozen=True)
class Logged:
    logs: pd.DataFrame
    """By the minute: time, device, temperature, setpoint, runtime [s] in the minute that follows, and outdoor."""
    weather: pd.DataFrame
    meter: pd.Series
    """[MW] of all `count` houses."""
    count: int
    switches: float
    """Of a house in an hour."""

    def rows(self, minutes=5):
        """The logs in longer rows."""
        rows = self.logs.groupby(["device", self.logs.time.dt.floor(f"{minutes}min")])
        table = rows.agg({"temperature": "first", "setpoint": "first", "runtime": "sum", "outdoor": "first"})
        return table.reset_index()


def run_homes(truth, days=6, homes=12, count=400, seed=0):
    random = np.random.default_rng(seed)

    def varied(mean, spread=0.1):
        factor = np.exp(spread * random.standard_normal(count))
        # The logged houses have the mean of all, so that a test sees the fit's error and not the sample's.
        factor[:homes] /= factor[:homes].mean()
        return mean * factor / factor.mean()

    air_size, mass_size, coupling, leak = map(varied, (truth.air, truth.mass, truth.coupling, truth.leak))
    window, habit = varied(truth.window), varied(0.6)
    usual = truth.setpoint + np.resize([-1, 0, 1], count)
    leaves, away = random.normal(8, 1.5, count), np.resize([truth.setback, 0], count)
    hours = np.arange(-2880, days * 2880) * STEP_HOURS
    outdoor = truth.outdoors + 4 * np.sin((hours - 9) * np.pi / 12) + 3 * np.sin(hours / 13)
    sun = np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * (550 + 300 * np.sin(hours / 8.5))
    air = usual + truth.band * (random.random(count) - 0.5)
    mass, furniture, sensed, bustle = air.copy(), air.copy(), air.copy(), np.zeros(count)
    on, waited, switches = np.zeros(count, bool), np.full(count, 99.0), 0
    kept, meter = np.empty((len(hours), 3, homes)), np.empty(len(hours))
    for step, hour in enumerate(hours):
        setpoint = usual + away * ((hour - leaves) % 24 < 8.5)
        need = truth.sign * (setpoint - sensed)
        switch = np.where(on, need <= -truth.band / 2, need >= truth.band / 2) & (waited >= 5)
        on, waited = on ^ switch, np.where(switch, 0, waited) + 0.5
        switches += switch.sum() * (hour >= 0)
        kept[step] = sensed[:homes], setpoint[:homes], on[:homes]
        bustle += -bustle / 80 + 0.3 * np.sqrt(2 / 80) * random.standard_normal(count)
        gain = habit * (1 + 0.4 * np.cos((hour - 19) * np.pi / 12)) + window * sun[step] / 1000
        warmer = outdoor[step] - truth.rated_at
        machine = truth.sign * on * truth.output * (1 + truth.output_slope * warmer)
        to_mass, to_furniture = coupling * (air - mass), 3 * (air - furniture)
        heat = leak * (outdoor[step] - air) + 0.6 * gain + bustle + machine - to_mass - truth.furniture * to_furniture
        sensed = sensed + (air + heat / air_size * STEP_HOURS / 2 - sensed) * -np.expm1(-0.5 / truth.lag)
        air = air + heat / air_size * STEP_HOURS
        mass, furniture = mass + (to_mass + 0.4 * gain) / mass_size * STEP_HOURS, furniture + to_furniture * STEP_HOURS
        meter[step] = on.sum() * truth.power * (1 + truth.power_slope * warmer) / 1000
    times, kept = pd.date_range(START, periods=days * 1440, freq="min", name="time"), kept[2880:]
    logs = {
        "time": times.repeat(homes),
        "device": np.tile([f"home {number}" for number in range(homes)], len(times)),
        "temperature": (np.round(kept[::2, 0] * 20) / 20).ravel(),
        "setpoint": kept[::2, 1].ravel(),
        "runtime": (30 * (kept[::2, 2] + kept[1::2, 2])).astype(int).ravel(),
        "outdoor": outdoor[2880::2].repeat(homes).round(2),
    }
    weather = pd.DataFrame({"temperature (C)": outdoor[2880::2], "shortwave_radiation (W/m2)": sun[2880::2]}, times)
    power = pd.Series(meter[2880:].reshape(-1, 2).mean(axis=1), times, name="power (MW)")
    return Logged(pd.DataFrame(logs), weather.iloc[::10].round(2), power.round(5), count, switches / count / days / 24)

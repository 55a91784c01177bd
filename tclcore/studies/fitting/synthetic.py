"""Thermostat logs of simulated houses, to show and to time a fit."""

from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.fleet.houses import houses_of, own_shift
from tclcore.fleet.physics import Surroundings, group_surroundings
from tclcore.fleet.policy import thermostat_policy
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state

_ROW_MINUTES = 5
_SENSOR_STEP = 0.05
_METERED_HOUSES = 4096
# Not the planner's population, which a fit calibrates.
_POPULATION = 7


def synthetic_weather(start: pd.Timestamp, days: int, timezone: str, mean: float = 28.0) -> pd.DataFrame:
    """`temperature` [°C] about `mean` and `sun` [W/m²] by UTC minute, with warm and cool spells and cloudy days."""
    times = pd.date_range(start, periods=1440 * days + 1, freq="min", name="time")
    local, day = times.tz_convert(timezone), np.arange(len(times)) / 1440
    hour = np.asarray(local.hour + local.minute / 60)
    clear = 0.7 + 0.3 * np.sin(2 * np.pi * day / 2.7)
    temperature = mean + 2.5 * np.sin(2 * np.pi * day / 4.3) + 4.5 * np.cos(np.pi * (hour - 15.5) / 12)
    sun = 900 * clear * np.maximum(np.cos(np.pi * (hour - 13) / 13), 0)
    return pd.DataFrame({"temperature": temperature, "sun": sun}, times)


def _logs(group: DeviceGroup, surroundings: Surroundings, times: pd.DatetimeIndex, homes: int) -> pd.DataFrame:
    """The simulator reports no single house, so it is stopped at each row to read them."""
    state = steady_state(group, surroundings, homes, _POPULATION)
    houses, policy = houses_of(group, np.arange(homes), _POPULATION), thermostat_policy(group, _ROW_MINUTES)
    starts = range(0, len(surroundings) - _ROW_MINUTES + 1, _ROW_MINUTES)
    temperature, setpoint, minutes = np.empty((3, len(starts), homes))
    for row, first in enumerate(starts):
        temperature[row] = state.temperature + houses.usual
        setpoint[row] = group.setpoint + houses.usual + own_shift(group, houses, surroundings.setpoint_shift[first])
        part, was_on = surroundings.between(first, first + _ROW_MINUTES), state.on
        state = simulate(group, state, part, policy, seed=row, device_seed=_POPULATION, threads=1).final_state
        since = np.minimum(state.minutes_since_switch, _ROW_MINUTES)
        minutes[row] = state.on * since + was_on * (_ROW_MINUTES - since)
    columns = {
        "device": np.tile([f"home-{number}" for number in range(1, homes + 1)], len(starts)),
        "time": np.repeat(times[starts].strftime("%Y-%m-%dT%H:%MZ").to_numpy(), homes),
        "temperature (C)": (np.rint(temperature / _SENSOR_STEP) * _SENSOR_STEP).round(2).ravel(),
        "setpoint (C)": setpoint.round(2).ravel(),
        "runtime (s)": np.rint(60 * minutes).astype(int).ravel(),
    }
    return pd.DataFrame(columns)


def write_synthetic_logs(
    folder: Path, group: DeviceGroup, weather: pd.DataFrame, timezone: str, homes: int = 60
) -> tuple[Path, Path, Path]:
    """The files of `homes` of the group's houses on thermostats: logs, the weather and the whole group's meter.

    `weather` is as `synthetic_weather` gives it. Run times are exact if the lockout is five minutes or more.
    """
    times = pd.DatetimeIndex(weather.index[:-1])
    surroundings = group_surroundings(
        group, weather.temperature.to_numpy(), times, 60, timezone, weather.sun.to_numpy()
    )
    state = steady_state(group, surroundings, min(group.count, _METERED_HOUSES), _POPULATION)
    power = simulate(group, state, surroundings, thermostat_policy(group, len(times)), device_seed=_POPULATION).power
    logs, observed, meter = (folder / f"{name}.csv" for name in ("logs", "observed", "meter"))
    folder.mkdir(parents=True, exist_ok=True)
    _logs(group, surroundings, times, homes).to_csv(logs, index=False)
    names = {"temperature": "temperature (C)", "sun": "shortwave_radiation (W/m2)"}
    weather.iloc[::15].rename(columns=names).round(2).to_csv(observed)
    pd.Series(power, times, name="power (MW)").round(5).to_csv(meter)
    return logs, observed, meter

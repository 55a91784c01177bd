"""What the thermostats and the meter of simulated houses would have recorded."""

import numpy as np
import pandas as pd

from tclcore.fleet.houses import houses_of, own_shift
from tclcore.fleet.physics import group_surroundings
from tclcore.fleet.policy import thermostat_policy
from tclcore.inputs.weather import read_weather
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.simulation.devices import simulate
from tclcore.simulation.prediction import steady_houses
from tclcore.window import Window

# Not the planner's own population.
_POPULATION = 1
_ROW_MINUTES = 5


def recorded(
    settings: Settings, group: DeviceGroup, end: pd.Timestamp, days: int, homes: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The logs of a few `homes` and the meter of all `group`, on thermostats in the site's weather up to `end`.

    They live through one more day first, for their mass to settle.
    """
    window = Window(end - pd.Timedelta(days=days + 1), 60, 1440 * (days + 1))
    weather, zone = read_weather(settings, window, with_sun=True), settings.site.timezone
    around = group_surroundings(group, weather.temperature, window.times(), 60, zone, weather.sun)
    houses, policy = steady_houses(group, around, group.count, _POPULATION), thermostat_policy(group, window.steps)
    rows = slice(1440, None, _ROW_MINUTES)
    times = window.times()[rows].strftime("%Y-%m-%dT%H:%MZ")
    logs = []
    for number in range(homes):
        home = houses.take(np.array([number]))
        run = simulate(group, home, around, policy, seed=number, device_seed=_POPULATION)
        house = houses_of(group, np.array([number]), _POPULATION)
        changes = np.concatenate([own_shift(group, house, shift) for shift in around.setpoint_shift[rows]])
        columns = {
            "time": times,
            "device": f"home-{number + 1}",
            "temperature (C)": (run.mean_temperature + house.usual)[rows].round(1),
            "setpoint (C)": (group.setpoint + house.usual + changes).round(1),
            "runtime (s)": 60 * (run.power[1440:] > 0).reshape(-1, _ROW_MINUTES).sum(axis=1),
        }
        logs.append(pd.DataFrame(columns))
    power = simulate(group, houses, around, policy, device_seed=_POPULATION).power[1440:]
    meter = {"time": times, "power (MW)": power.reshape(-1, _ROW_MINUTES).mean(axis=1).round(3)}
    return pd.concat(logs), pd.DataFrame(meter)

"""A winter morning's event on the independent heat-pump houses, from their logs to their meter, by the public API."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import tclcore
from tests.support.heat_pump_homes import COHORTS, MINUTE, ZONE, HeatPumpHomes, winter

HOUR = pd.Timedelta(hours=1)
SITE = f"""name = "winter"
[site]
timezone = "{ZONE}"
[weather]
path = "forecast.csv"
[runtime]
path = "runtime.csv"
[request]
path = "events.csv"
kind = "deviation"
gaps = "free"
[plan]
period_minutes = 15
"""
STEERING = ["fleet.control=setpoint", "fleet.offset_step=1 °F", "fleet.max_offset=4 °F"]


class Score(NamedTuple):
    share: float
    """Of the shed that was asked."""
    error: float
    """RMS over the event's quarters of an hour, as a share of the same."""
    rebound: float
    """The highest quarter of an hour above the twins [% of the first stages' rated power]."""
    backup_added: float
    """Backup heat after the event, above the twins' [kWh a home]."""
    outdoors: float


def _fitted(folder, homes, changes):
    homes.logs(days=1, homes=1)
    homes.logs(days=7, homes=60)[0].to_csv(folder / "logs.csv", index=False)
    homes.weather.iloc[::15].to_csv(folder / "observed.csv")
    known = [f"site.timezone={ZONE}", f"fleet.count={homes.count}", f"fleet.rated_power={homes.power.mean():.2f}"]
    fit = tclcore.fit(folder / "logs.csv", weather=folder / "observed.csv", overrides=known)
    (folder / "tclplan.toml").write_text(SITE + fit.toml)
    return tclcore.load_settings(folder / "tclplan.toml", [*STEERING, *changes])


def morning_event(folder, mean=-7.0, seed=1, depth=0.3, count=4000, changes=(), steer=None, **houses):
    """Shed `depth` of the first stages' rated power from 06:00 to 09:00, with a new plan every 15 min, else hourly.

    The forecast is 1 °C out, and run times come a quarter of an hour late. `steer` stands in for the planner: it takes
    the minutes since the event's start, and gives every cohort's offset. Returns the score, and the minutes.
    """
    weather = winter("2026-01-10T07:00Z", 10, mean, seed)
    homes = HeatPumpHomes(weather, count, seed, **houses)
    settings = _fitted(folder, homes, changes)
    twins, start, shed = homes.twin(), homes.time + 4 * HOUR, -depth * homes.rated
    end = start + 3 * HOUR
    (folder / "events.csv").write_text(f"start,end,power (MW)\n{start.isoformat()},{end.isoformat()},{shed}\n")
    (weather + np.array([(-1) ** seed, 0])).iloc[::15].to_csv(folder / "forecast.csv")
    feed, minutes, devices = ["time,cohort,devices,runtime (s)\n"], {}, np.bincount(homes.cohort, homes.online)
    while homes.time < end + 5 * HOUR:
        (folder / "runtime.csv").write_text("".join(feed[: max(len(feed) - 3, 1)]))
        blocks = 3 if start <= homes.time < end else 12
        if steer:
            offsets = np.full((5 * blocks, COHORTS), steer((homes.time - start) / MINUTE))
        else:
            offsets = tclcore.plan(settings, homes.time).cohort_offset.isel(group=0).transpose("time", "cohort").values
        for rows in np.split(offsets[: 5 * blocks], blocks):
            begun, seconds = homes.time.isoformat(), 0
            for row in rows:
                time, moved = homes.time, homes.step(row) - twins.step()
                minutes[time] = (moved, homes.backup_energy - twins.backup_energy, *row)
                seconds += 60 * np.bincount(homes.cohort, homes.first_on & homes.online) / devices
            feed.append("".join(f"{begun},{each},{devices[each]:.0f},{seconds[each]:.1f}\n" for each in range(COHORTS)))
    course = pd.DataFrame(minutes.values(), minutes.keys(), ["moved", "backup", *range(COHORTS)])
    share = course.moved[start : end - MINUTE].resample("15min").mean() / shed
    return Score(
        share=share.mean(),
        error=((share - 1) ** 2).mean() ** 0.5,
        rebound=100 * course.moved.rolling(15).mean().max() / homes.rated,
        backup_added=1000 * (course.backup.iloc[-1] - course.backup[end - MINUTE]) / count,
        outdoors=weather.iloc[:, 0][start:end].mean(),
    ), course

"""How often a bid's P90 and P50 are met, by houses that the planner's model does not describe.

    python -m benchmarks.bids [--days 40] [--forecasts FILE]

Each day a morning's forecast gives a bid for 15:00 to 17:00, on that day or the next in turn. Its plan is then followed
by several fleets in the real weather. FILE has real forecasts, in the columns fetched_utc, valid_utc, nws_c and
observed_site_c. Without it the weather is synthetic, with normal errors of 2.3 °C.
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tclcore
from tclcore.inputs.weather import read_weather
from tclcore.simulation.ensemble import Event
from tclcore.studies.flex.bid import bid_one_way
from tclcore.studies.flex.situation import Site
from tclcore.window import Window
from tests.support.street import Street

HOMES, COHORTS = 5000, 20
PREPARATION, EVENT, SETTLING = 60, 120, 90
SETTINGS = f"""site.timezone = "America/New_York"
weather.path = "forecast.csv"
[[fleet]]
preset = "cooled-house"
count = {HOMES}
max_offset = "3 °F"
offset_step = "1 °F"
solar_aperture = 0
setpoint_schedule = 0
heat_gain = 0.75
"""


def synthetic_days():
    hours = pd.date_range("2026-07-15T12:00Z", periods=16, freq="h")
    rng = np.random.default_rng(0)
    while True:
        forecast = pd.Series(rng.uniform(29, 35) - 4 + 4 * np.cos((np.arange(16) - 8) * np.pi / 12), hours)
        error = 2.1 * rng.standard_normal() + 0.9 * rng.standard_normal(16)
        yield hours[7], forecast, forecast + error


def real_days(path):
    rows = pd.read_csv(path, parse_dates=["fetched_utc", "valid_utc"]).dropna(subset=["nws_c", "observed_site_c"])
    seen = set()
    for fetched, one in rows.groupby("fetched_utc"):
        start = fetched.floor("D") + pd.Timedelta(days=len(seen) // 20 % 2, hours=19)
        one = one.set_index("valid_utc")[start - pd.Timedelta(hours=3) : start + pd.Timedelta(hours=4)]
        if len(one) == 8 and start not in seen:
            seen.add(start)
            yield start, one.nws_c, one.observed_site_c


def other_fleet(rng, outdoor):
    """The street, with each mean of its houses up to a fifth from the usual, and up to a tenth of them out of reach."""
    street = Street(count=HOMES, seed=int(rng.integers(2**31)), settling=0)
    street.leak *= rng.uniform(0.8, 1.2)
    street.lightness *= rng.uniform(0.8, 1.2)
    street.output *= rng.uniform(0.9, 1.1)
    street.power *= rng.uniform(0.9, 1.1)
    street.extra_heat = rng.uniform(-0.15, 0.15)
    street.listens = rng.random(HOMES) >= rng.uniform(0, 0.1)
    for street.outdoor in outdoor:
        street.step()
    return street


def delivered(plan, outdoor, rng):
    """The shed [MW] in the event's worst quarter-hour. Thermostats get commands late, and their customers opt out."""
    street = other_fleet(rng, outdoor[:SETTLING])
    idle, shed = street.twin(), []
    delay, impatience = rng.integers(0, 4, HOMES), rng.uniform(0.04, 0.16) * rng.exponential(size=HOMES)
    chances, offsets = plan.switch_probability.values[0, :, :, 1:-1], plan.band_offset.values[0]
    commands = plan.cohort_offset.values[0] if "cohort_offset" in plan else None
    for step in range(PREPARATION + EVENT):
        street.outdoor = idle.outdoor = outdoor[SETTLING + step]
        if commands is None:
            power = street.step(chances[step], offsets[step])
        else:
            offset = commands[np.arange(HOMES) % COHORTS, np.maximum(step - delay, 0)]
            felt = np.minimum(np.abs(street.air - street.own), np.abs(offset))
            street.listens &= rng.random(HOMES) >= impatience * np.maximum(felt - 0.5, 0) / 60
            power = street.step(offset=offset)
        shed.append(idle.step() - power)
    return np.reshape(shed[PREPARATION:], (-1, 15)).mean(axis=1).min()


def one_day(folder, control, start, forecast, observed, fleets, rng):
    forecast.rename("temperature (C)").rename_axis("time").to_csv(folder / "forecast.csv")
    settings = tclcore.load_settings(folder / "tclplan.toml", [f"fleet.control={control}"])
    situation = Site(settings, Window(start, 60, EVENT + 60), PREPARATION, read_weather).situation(PREPARATION)
    bid, plan = bid_one_way(situation, Event(slice(PREPARATION, PREPARATION + EVENT), -1), causes=False)
    minutes = np.arange(-SETTLING - PREPARATION, EVENT)
    outdoor = np.interp(minutes, (observed.index - start).total_seconds() / 60, observed)
    figures = {"control": control, "day": start, "p50": float(bid.p50), "p90": float(bid.p90), "ask": float(bid.ask)}
    return [figures | {"delivered": delivered(plan, outdoor, rng)} for _ in range(fleets)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=40)
    parser.add_argument("--fleets", type=int, default=2, help="that follow each plan")
    parser.add_argument("--controls", nargs="+", default=["policy", "setpoint"])
    parser.add_argument("--forecasts", type=Path)
    parser.add_argument("--output", type=Path, help="a CSV file for every case")
    arguments, rng, rows = parser.parse_args(), np.random.default_rng(1), []
    logging.disable(logging.WARNING)
    days = real_days(arguments.forecasts) if arguments.forecasts else synthetic_days()
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "tclplan.toml").write_text(SETTINGS, encoding="utf-8")
        for _, day in zip(range(arguments.days), days, strict=False):
            for control in arguments.controls:
                rows += one_day(Path(name), control, *day, arguments.fleets, rng)
            if arguments.output:
                pd.DataFrame(rows).to_csv(arguments.output, index=False)
    print("| Control | Days | Cases | P90 met | P50 met | Mean P90, P50, delivered [kW a home] |\n" + "|---" * 6 + "|")
    for control, cases in pd.DataFrame(rows).groupby("control"):
        met = " | ".join(f"{(cases.delivered >= cases[name]).mean():.0%}" for name in ("p90", "p50"))
        means = ", ".join(f"{1000 * cases[name].mean() / HOMES:.2f}" for name in ("p90", "p50", "delivered"))
        print(f"| {control} | {cases.day.nunique()} | {len(cases)} | {met} | {means} |")
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()

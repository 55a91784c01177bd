"""Small sites for the analysis tests, with inputs that follow from formulas."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from tclcore.archive.holds import Hold, record_hold
from tclcore.archive.paths import site_folder
from tclcore.errors import ServiceError
from tclcore.pipeline.run import run_plan
from tclcore.pipeline.sources import Sources
from tclcore.settings.loading import load_settings, with_overrides

START = pd.Timestamp("2026-07-15T16:00Z")
MARKUP = '</script><img src=x onerror="window.hit=1"> [a](http://x.invalid) | *b* $x_{ 日本'


def at(minutes):
    return START + pd.Timedelta(minutes=minutes)


def write_series(path, heading, values, first=0, minutes=1):
    times = pd.date_range(at(first), periods=len(values), freq=f"{minutes}min", name="time")
    pd.Series(np.asarray(values), times, name=heading).to_csv(path, date_format="%Y-%m-%dT%H:%M:%SZ")
    return path


def outdoor(minutes):
    return 31 + np.asarray(minutes) / 240


def write_site(folder, name="test", count=4000):
    """Hour-long plans for 22 MW of air conditioners, with inputs from an hour before START to eight after."""
    folder.mkdir(parents=True, exist_ok=True)
    minutes = np.arange(-60, 480)
    write_series(folder / "weather.csv", "temperature (C)", outdoor(minutes), first=-60)
    write_series(folder / "request.csv", "power (MW)", count / 2000 * np.sin(2 * np.pi * minutes / 30), first=-60)
    file = folder / "tclplan.toml"
    file.write_text(
        f"name = {json.dumps(name)}\n"
        'weather.path = "weather.csv"\n'
        'request = { path = "request.csv", kind = "deviation" }\n'
        'plan = { horizon_minutes = 60, period_minutes = 30, lookahead_minutes = 10, solver = "sweep" }\n'
        f"[[fleet]]\ncount = {count}\n",
        encoding="utf-8",
    )
    return file


def write_houses(folder):
    """Hour-long plans for 16 MW of houses, with a shed of 2 MW in minutes 20 to 50, and a dear hour from 30."""
    file = write_site(folder, "houses")
    (folder / "request.csv").write_text(f"start,end,power (MW)\n{at(20).isoformat()},{at(50).isoformat()},-2\n")
    write_series(folder / "price.csv", "price (EUR/MWh)", [40, 40, 40, 200, 200, *[40] * 12], first=-60, minutes=30)
    text = file.read_text(encoding="utf-8").replace('"deviation"', '"deviation", gaps = "free"')
    houses = 'price.path = "price.csv"\n[[fleet]]\npreset = "cooled-house"\ncount = 5000\nmax_offset = 1.0\n'
    file.write_text(text.partition("[[fleet]]")[0] + houses, encoding="utf-8")
    return file


def pixels_of(figure, colour, rows=slice(None)):
    picture = imread(io.BytesIO(figure))[rows, :, :3]
    return int((np.abs(picture - to_rgb(colour)).max(axis=2) < 0.01).sum())


def plan_at(settings, minutes, changes=None, **options):
    return run_plan(with_overrides(settings, changes or {}), at(minutes), **options)


def _no_weather(settings, window):
    raise ServiceError(f"The weather service said: {MARKUP}")


def fall_back_at(settings, minutes):
    return plan_at(settings, minutes, sources=Sources(weather=_no_weather))


def make_history(folder: Path, name="test"):
    """A site's folder with every kind of run, and their outcomes by name.

    In force: `first` in minutes 0 to 30, `second` to 90, thermostats to 120, and `other` to 150.
    """
    settings = load_settings(write_site(folder, name))
    groups = [{"name": MARKUP, "preset": "refrigerator", "count": 500}, {"name": "ac", "count": 2000}]
    outcomes = {
        "first": plan_at(settings, 0),
        "second": plan_at(settings, 30),
        "what_if": plan_at(settings, 45, what_if=True),
        "fallback": fall_back_at(settings, 60),
        "rejected": plan_at(settings, 90, {"validation.max_switching_ratio": 0.01}),
        "other": plan_at(settings, 120, {"plan.step_seconds": 30, "plan.horizon_minutes": 30, "fleet": groups}),
    }
    return site_folder(settings), outcomes


def place_hold(site, reason, by, now=None):
    """Hold the site from `now`, with no command left, unless it is held already."""
    return record_hold(site, Hold(now or pd.Timestamp.now("UTC"), reason, by))

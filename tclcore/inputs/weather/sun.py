"""The sun on level ground at each step: the source's own, and an estimate wherever it has none."""

import re
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.series.steps import on_steps
from tclcore.inputs.weather.sky import Place, Sky, noon_error
from tclcore.reader.reading import Reading, show_duration, show_time
from tclcore.settings.root import Settings
from tclcore.settings.site import SiteSettings
from tclcore.window import Window

# The share of a clear sky's sun that clouds let through, on average over the Earth.
_USUAL_CLEARNESS = 0.75
# A cloudy morning moves the middle of a day's sun by less than this [s].
_MOST_NOON_ERROR = 3 * 3600


def clear_sky(times: pd.DatetimeIndex, place: Place) -> FloatArray:
    """[W/m²] by Haurwitz's model, which needs nothing but the sun's height."""
    # Slow to import, and most sources have a sun of their own.
    from pvlib import clearsky, solarposition

    zenith = solarposition.get_solarposition(times.as_unit("ns"), *place)["apparent_zenith"]
    return np.asarray(clearsky.haurwitz(zenith)["ghi"], dtype=float)


def clearness(cloud: FloatArray) -> FloatArray:
    """The share of a clear sky's sun under this share of cloud (Kasten and Czeplak, 1980). NaN is unknown cloud."""
    return np.where(np.isnan(cloud), _USUAL_CLEARNESS, 1 - 0.75 * cloud**3.4)


def sun_on_steps(
    sky: Sky, temperature: FloatArray, source: str, settings: Settings, window: Window, reading: Reading
) -> tuple[FloatArray, str]:
    """The sun [W/m²] at each step that has a temperature, and where it came from."""
    steps = replace(window, steps=len(temperature), lookahead_steps=0)

    def placed(samples: Samples | None, noted: Reading) -> FloatArray:
        if samples is None:
            return np.full(steps.steps, np.nan)
        limit = settings.weather.max_gap_minutes
        return on_steps(samples, steps, noted, max_gap_minutes=limit, average=False, allow_gaps=True)

    own = Reading(f"{reading.origin}, the sun", reading.section)
    sun = placed(sky.sun, own)
    reading.warnings += own.warnings
    _check_clock(sky, settings.site, window, reading)
    lacking = np.isnan(sun) & ~np.isnan(temperature)
    if not lacking.any():
        reading.note("sun", sky.origin)
        return sun, source
    place = sky.place or _site(settings.site, source, reading)
    cloud, times = placed(sky.cloud, own)[lacking], steps.times()[lacking]
    nothing_else = np.isnan(sun).all()
    sun[lacking] = clear_sky(times, place) * clearness(cloud)
    under = "average cloud" if np.isnan(cloud).all() else "the source's cloud cover"
    estimate = f"estimated for {place[0]:g}, {place[1]:g} from the clear sky and {under}"
    if nothing_else:
        reading.note("sun", estimate)
        reading.warn(f"it gives no sun, so the sun is {estimate}.")
        return sun, estimate
    part = f"{show_duration(len(times) * window.step_seconds)} from {show_time(times[0].timestamp())}"
    reading.note("sun", f"{sky.origin}; {part} {estimate}")
    reading.warn(f"it gives no sun for {part}, where the sun is {estimate}.")
    return sun, f"{source}, partly estimated"


def _check_clock(sky: Sky, site: SiteSettings, window: Window, reading: Reading) -> None:
    """Sun at night shows that the times, and so the temperatures too, are read in the wrong zone."""
    place = sky.place or _stated(site)
    if sky.sun is None or place is None:
        return
    hours = window.start.timestamp() + 3600 * np.arange(-7 * 24, 7 * 24)
    hours = hours[(hours >= sky.sun.times[0]) & (hours <= sky.sun.times[-1])]
    hours = hours[: len(hours) // 24 * 24]
    sun = np.interp(hours, sky.sun.times, sky.sun.values)
    if sun.size and np.ptp(sun) > 50:
        error = noon_error(hours, sun, place)
        if abs(error) > _MOST_NOON_ERROR:
            reading.warn(
                f"its sun is highest {abs(error) / 3600:.0f} h {'after' if error > 0 else 'before'} noon at longitude "
                f"{place[1]:g}; check the time zone, and site.longitude."
            )


def _stated(site: SiteSettings) -> Place | None:
    place, default = (site.latitude, site.longitude), SiteSettings()
    return None if place == (default.latitude, default.longitude) else place


def _site(site: SiteSettings, source: str, reading: Reading) -> Place:
    """A site that reads its weather from a file has had no other need to say where it is."""
    place = (site.latitude, site.longitude)
    if source != "file" or _stated(site):
        return place
    city = _city_of(site.timezone) if site.timezone != SiteSettings().timezone else None
    guess = f"the city of the time zone {site.timezone}" if city else "the default site, in Florida"
    reading.warn(f"the sun is estimated for {guess}; set site.latitude and site.longitude.")
    return city or place


def _city_of(zone: str) -> Place | None:
    """From the time zone database, which gives degrees and minutes, and sometimes seconds."""
    table = files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    found = re.search(rf"\t([-+])(\d\d)(\d\d)\d*([-+])(\d\d\d)(\d\d)\d*\t{re.escape(zone)}\s", table)
    if not found:
        return None
    north, east = (round(int(f"{found[i]}1") * (int(found[i + 1]) + int(found[i + 2]) / 60), 2) for i in (1, 4))
    return north, east

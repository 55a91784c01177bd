"""Telling a meter on whole homes from one on the devices alone."""

import numpy as np

from tclcore.arrays import FloatArray

# A home's other loads [kW] are usually more than the first of these, and hardly ever less than the second. A poor
# forecast or a wrong model adds less than that, or adds it only for some hours.
_USUAL_OTHER_LOAD = 0.45
_LEAST_OTHER_LOAD = 0.25
# More than this is a wrong unit.
_MOST_OTHER_LOAD = 10.0
_LEAST_SECONDS = 3600


def doubt_about_cover(
    metered: FloatArray, expected: FloatArray, homes: float, step_seconds: float, section: str = "meter"
) -> str | None:
    """A warning if the meter is steadily above what the devices of so many `homes` should draw, by a home's other load.

    Both powers are in MW, and NaN where they are not known. `section` is the table that has the key `covers`.
    """
    excess = 1000 * (metered - expected)[np.isfinite(metered - expected)] / homes
    if len(excess) * step_seconds < _LEAST_SECONDS:
        return None
    least, usual = np.quantile(excess, [0.1, 0.5])
    if least < _LEAST_OTHER_LOAD or not _USUAL_OTHER_LOAD <= usual <= _MOST_OTHER_LOAD:
        return None
    return (
        f"The meter was set aside: it reads {usual:.2g} kW a home more than the devices should draw, as if it covered "
        f'whole homes. If it does, set {section}.covers = "homes". If not, check {section}.unit and fleet.count, or '
        f'set {section}.covers = "devices".'
    )

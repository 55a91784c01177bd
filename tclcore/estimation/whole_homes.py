"""Telling a meter on whole homes from one on the devices alone."""

import numpy as np

from tclcore.arrays import FloatArray

# A home's other loads [kW] are usually more than the first of these, and hardly ever less than the second. A poor
# forecast or a wrong model adds less than that, or adds it only for some hours.
_USUAL_OTHER_LOAD = 0.45
_LEAST_OTHER_LOAD = 0.25
# More than this is a wrong unit.
_MOST_OTHER_LOAD = 10.0
_LEAST_HOURS = 0.4


def doubt_about_cover(excess: FloatArray, homes: float, hours: float, section: str = "meter") -> str | None:
    """A warning if a meter is steadily above what the devices of so many `homes` should draw, by a home's other load.

    `excess` is by how much [MW], in steps that last so many `hours` in all. `section` has the key `covers`.
    """
    if hours < _LEAST_HOURS:
        return None
    least, usual = np.quantile(1000 * excess / homes, [0.1, 0.5])
    if least < _LEAST_OTHER_LOAD or not _USUAL_OTHER_LOAD <= usual <= _MOST_OTHER_LOAD:
        return None
    return (
        f"The meter reads {usual:.2g} kW a home more than the devices should draw, as if it covered whole homes. If "
        f'it does, set {section}.covers = "homes". If not, check fleet.count, or set {section}.covers = "devices".'
    )

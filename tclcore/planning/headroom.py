"""Say in words how much room a plan had, and what took it away."""

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import OFF, ON, Surroundings, equilibria, steps_to_wait, time_constant, warming_mode
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup

# Less than this share of rated power counts as no room at all.
_NONE = 0.005


def describe_headroom(group: DeviceGroup, state: GroupState, surroundings: Surroundings, switchable: FloatArray) -> str:
    """One sentence on the power that was free to switch, with every cause that limited it."""
    low, high, steps = group.min_temperature, group.max_temperature, len(switchable)
    targets, warming = equilibria(group, surroundings)[:steps], warming_mode(group)
    stalls = {warming: targets[:, warming] <= high, 1 - warming: targets[:, 1 - warming] >= low}
    causes = []
    if stalls[OFF].any():
        causes.append(f"the weather calls for little or no {group.kind} {stalls[OFF].mean():.0%} of the time")
    if stalls[ON].any():
        causes.append(f"the devices can barely or not keep up {stalls[ON].mean():.0%} of the time")
    outside = np.mean(np.abs(state.temperature - (low + high) / 2) > 0.75 * group.band)
    if outside > 0.1:
        causes.append(f"{outside:.0%} of the devices start far outside their band")
    held = steps_to_wait(group.lockout_minutes, surroundings.step_seconds) * surroundings.step_hours
    travel = -np.expm1(-held / time_constant(group))
    for mode, word in ((OFF, "off"), (ON, "on")):
        origin = low if mode == warming else high
        overruns = np.abs(targets[:, mode] - origin) * travel > 0.9 * group.band
        if overruns.any():
            causes.append(
                f"switching {word} is hardly ever safe {overruns.mean():.0%} of the time, "
                "as a device would cross its band within the lockout"
            )
    absorb, shed = switchable.mean(axis=0)
    idle = np.mean(switchable.sum(axis=1) < _NONE * group.capacity)
    amount = f"on average {shed:.3g} MW could be switched off and {absorb:.3g} MW on"
    if idle:
        amount = "no flexibility" if idle == 1 else f"{amount}, and next to none {idle:.0%} of the time"
    return "; ".join([amount, *causes]) + "."

"""Meeting the limit on switches, and saying so when a limit cannot be kept."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.window import Window

_Policies = TypeVar("_Policies")

# Validation's own draws give a slightly different ratio, which must meet the limit too.
_SWITCHING_MARGIN = 0.015
_FIRST_PRICE, _GROWTH, _MOST_RAISES, _HALVINGS = 1.0, 3.0, 8, 3


def cheapest_within(
    limit: float, unpriced: _Policies, priced: Callable[[float], _Policies], ratio: Callable[[_Policies], float]
) -> _Policies:
    """The policies at about the lowest extra price on a switch that keeps `ratio` within `limit`.

    If no price does, those with the lowest ratio.
    """
    aim = max(limit * (1 - _SWITCHING_MARGIN), 1 + (limit - 1) / 2)
    best, too_low, price = unpriced, 0.0, 0.0
    for _ in range(_MOST_RAISES):
        if ratio(best) <= aim:
            break
        too_low, price = price, max(_GROWTH * price, _FIRST_PRICE)
        best = min(best, priced(price), key=ratio)
    for _ in range(_HALVINGS if price and ratio(best) <= aim else 0):
        between = (too_low + price) / 2
        tried = priced(between)
        if ratio(tried) <= aim:
            best, price = tried, between
        else:
            too_low = between
    return best


def switching_over_limit(ratio: float, limit: float) -> list[str]:
    if ratio <= limit:
        return []
    return [
        f"plan.max_switching_ratio = {limit:g} cannot be kept: devices will switch {ratio:.2f} times as often as on "
        "thermostats, to stay comfortable."
    ]


def power_over_limit(reference: FloatArray, limit: float, window: Window) -> list[str]:
    over = np.flatnonzero(reference > limit)
    if not over.size:
        return []
    first, last = (window.start + int(step) * window.step for step in (over[0], over[-1] + 1))
    return [
        f"plan.max_power = {limit:g} MW cannot be kept without leaving the comfort band. The reference is above it "
        f"for {len(over) * window.step_seconds / 60:.4g} min between {first:%Y-%m-%d %H:%M} and {last:%H:%M} UTC, "
        f"by up to {reference.max() - limit:.3g} MW."
    ]

"""The default model's objective, with weights that follow from each group's physics.

With y the share of the fleet's rated power drawn and r the target, it is

    Σ_k (y_k − r_k)² + Σ_groups share · (w · E[switches] + ε · E[Σ_k KL(π_k ‖ π₀)]).

Multiplying a device's time constants and the request's by one factor leaves the trade-off the same when
w and ε grow with the steps of rated power that the band stores, and π₀ with the share of the band crossed in a step.
"""

from dataclasses import dataclass

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import draw_share, drift, storage_hours
from tclcore.model.chain import Chain

# Both weights were chosen on the paper's air conditioner, whose band stores this many one-minute steps of rated power.
_PAPER_STORAGE_STEPS = 8.73
_PAPER_SWITCH_COST = _PAPER_SMOOTHING = 0.005
# Per step of storage.
_SWITCH_COST = _PAPER_SWITCH_COST / _PAPER_STORAGE_STEPS
_SMOOTHING = _PAPER_SMOOTHING / _PAPER_STORAGE_STEPS
# Unprompted switches in one crossing of the band, before their cost.
_PRIOR_SWITCHES = 0.9
_PRIOR_RANGE = (1e-4, 0.25)


@dataclass(frozen=True)
class WeightedChain:
    """A group's chain and its terms in the objective."""

    chain: Chain
    share: float
    """Of the fleet's rated power."""
    switch_cost: float
    """w"""
    smoothing: float
    """ε"""
    prior: FloatArray
    """π₀, indexed [step, mode]."""
    draw: FloatArray
    """What a running device adds to y in each step, as a share of its rated power."""


def weigh(
    chains: list[Chain], switching_cost: float, smoothing: float = 1.0, emphasis: FloatArray | float = 1.0
) -> list[WeightedChain]:
    """Give each chain its terms. `switching_cost` and `smoothing` multiply the default w and ε.

    `emphasis` multiplies y in each step. With the target multiplied too, a miss there costs its square times as much.
    """
    capacity = sum(chain.group.capacity for chain in chains)
    weighted = []
    for chain in chains:
        group, step_hours = chain.group, chain.surroundings.step_hours
        storage = storage_hours(group) / step_hours
        crossed = np.abs(drift(group, chain.surroundings)) * step_hours / group.band
        weighted.append(
            WeightedChain(
                chain,
                share=group.capacity / capacity,
                switch_cost=_SWITCH_COST * storage * switching_cost,
                smoothing=_SMOOTHING * storage * smoothing,
                prior=np.clip(_PRIOR_SWITCHES * crossed, *_PRIOR_RANGE),
                draw=draw_share(group, chain.surroundings) * emphasis,
            )
        )
    return weighted

"""The slow part of a plan: how far to move each band, and what power to aim for where none is asked.

A small convex program on each group's mean house, in steps of about five minutes. With y the share of rated power
drawn, it minimises, each far outweighing the next:

1. y above the limit;
2. (y − request)² where there is a request;
3. the offset beyond the part of the allowance that is not kept for the regulator;
4. the price of the energy, the loss of comfort, and any abrupt departure from the baseline.

The mean house does not see houses stall one by one, so its response is corrected by simulating them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.ndimage import uniform_filter1d

from tclcore.arrays import BoolArray, FloatArray
from tclcore.fleet.physics import draw_share, mass_conductance
from tclcore.fleet.problem import Problem
from tclcore.planning.mean_house import conductance, extra_heat, mass_decay, middles, power_per_heat
from tclcore.planning.response import Response
from tclcore.planning.steering import Steering, steer
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import PlanSettings
from tclcore.solvers.backends import Limits, solve_convex

_BLOCK_SECONDS = 300
_TOLERANCE = 1e-7
# Weights of the first three aims. The fourth is scaled so that a share of rated power is worth about 1 at most.
_OVER_LIMIT, _MISSED_REQUEST, _INTO_RESERVE = 1e3, 1e3, 10.0
# The regulator's part of the allowance [°C], and the largest share of the allowance that it may be.
_RESERVE, _RESERVE_SHARE = 0.2, 0.2
# What the regulator has used of it is given back at this rate [°C/h], since a rush would show on the meter.
_RESERVE_REGAINED = 0.2
# How far a policy can hold the fleet's mean from the middle of its band, in widths of the band.
_REACH_IN_BAND = 0.3
# An event counts on less of that where the band can move instead: the lockout holds a quick house near the middle.
_REACH_IN_EVENTS = 0.1
# Where nothing is asked, a plan uses only these shares of the way down to no power and up to full power,
# since some houses get there early.
_ROOM_DOWN, _ROOM_UP = 0.85, 0.6
# Weights, against the squared departure from the baseline, of its change in a block and of the place in the band.
_ROUGHNESS, _OFF_CENTRE = 3.0, 0.1
# The weight of that departure in usual prices: with a price alone, and within _RECOVERY_HOURS of a request.
_GENTLE_BUYING, _GENTLE_RECOVERY, _RECOVERY_HOURS = 0.25, 2.0, 4
# Unless the settings say, a degree-hour is worth this share of the energy that holds it, at the usual price.
_COMFORT_SHARE = 0.2
# A correction by simulation is worth another program if it is this share of rated power, as an RMS.
_WORTH_CORRECTING, _MOST_PROGRAMS = 0.01, 3


class _Blocks:
    """The program's own steps. The last may be shorter, and counts as whole."""

    def __init__(self, problem: Problem):
        self.size = max(1, round(_BLOCK_SECONDS / problem.window.step_seconds))
        self.steps, self.hours = len(problem.request), self.size * problem.window.step_seconds / 3600
        self.starts = np.arange(0, self.steps, self.size)
        self.ends = np.append(self.starts, self.starts[-1] + self.size)

    def __len__(self) -> int:
        return len(self.starts)

    def means(self, values: FloatArray) -> FloatArray:
        return np.add.reduceat(values, self.starts) / np.diff(self.starts, append=self.steps)

    def at_ends(self, course: FloatArray) -> FloatArray:
        return course[np.minimum(self.ends, self.steps)]

    def course(self, at_ends: FloatArray) -> FloatArray:
        return np.interp(np.arange(self.steps + 1), self.ends, at_ends)

    def spread(self, means: FloatArray) -> FloatArray:
        return uniform_filter1d(means.repeat(self.size)[: self.steps], self.size | 1, mode="nearest")


@dataclass(frozen=True)
class _Market:
    """The price as the program sees it: its distance from the usual one, so that a flat price moves nothing."""

    price: FloatArray

    @cached_property
    def usual(self) -> float:
        return float(np.median(self.price))

    @cached_property
    def size(self) -> float:
        """The usual price's size, which is never zero."""
        return max(float(np.median(np.abs(self.price))), 0.01 * float(np.abs(self.price).max())) or 1.0

    @cached_property
    def scale(self) -> float:
        return max(float(np.abs(self.price - self.usual).max()), self.size)


class _Part:
    """One group's variables and terms, around its simulated response to some offsets."""

    def __init__(self, response: Response, blocks: _Blocks, capacity: float, event: bool):
        group, count = response.group, len(blocks) + 1
        self.group, self.share, self.blocks = group, group.capacity / capacity, blocks
        self.offset, self.place, mass = cp.Variable(count), cp.Variable(count), cp.Variable(count)
        tried = blocks.at_ends(response.offset)
        moved = self.offset - tried + self.place
        self.duty_per_heat = blocks.means(power_per_heat(group, response.surroundings)) / group.capacity
        unmoved = blocks.means(response.power - response.baseline) / group.capacity
        self.departure = unmoved + cp.multiply(self.duty_per_heat, extra_heat(group, moved, mass, blocks.hours))
        self.air, self.mass = blocks.at_ends(response.air) + moved, response.mass[-1] + mass[-1]
        self.baseline = blocks.means(response.baseline) / group.capacity
        self.full = blocks.means(draw_share(group, response.surroundings))
        self._present, self._first = response.present / group.capacity, tried[0]
        self._unmoved, kept = unmoved, mass_decay(group, blocks.hours)
        self.constraints = [
            self.offset[0] == tried[0],
            self.place[0] == 0,
            mass[0] == 0,
            mass[1:] == kept * mass[:-1] + (1 - kept) * middles(moved),
            cp.abs(self.offset) <= np.maximum(group.max_offset, np.abs(tried)),
            cp.abs(self.place) <= (_REACH_IN_EVENTS if event and group.max_offset else _REACH_IN_BAND) * group.band,
        ]

    def within_room(self, pressed: BoolArray) -> list[Any]:
        """Power stays between none and full; nearer the baseline unless a request or a limit has `pressed` on it."""
        down = np.where(pressed, 1, _ROOM_DOWN) * self.baseline
        up = np.where(pressed, 1, _ROOM_UP) * (self.full - self.baseline)
        return [self.departure >= np.minimum(-down, self._unmoved), self.departure <= np.maximum(up, self._unmoved)]

    def into_reserve(self) -> Any:
        usable = self.group.max_offset - min(_RESERVE, _RESERVE_SHARE * self.group.max_offset)
        eased = abs(self._first) - _RESERVE_REGAINED * self.blocks.hours * np.arange(len(self.blocks) + 1)
        return self.share * self._duty_per_degree * cp.sum(cp.pos(cp.abs(self.offset) - np.maximum(usable, eased)))

    @property
    def _duty_per_degree(self) -> float:
        return conductance(self.group) / (self.group.cop * self.group.rated_power)

    def abruptness(self, weight: FloatArray) -> Any:
        """The squared departure from the baseline, its changes and the place in the band, at each block's `weight`."""
        changes = cp.diff(cp.hstack([np.array([self._present]), self.departure]))
        terms = (1, self.departure), (_ROUGHNESS, changes), (_OFF_CENTRE, self.place[1:] / self.group.band)
        return self.share * sum(own * cp.sum_squares(cp.multiply(np.sqrt(weight), term)) for own, term in terms)

    def discomfort(self) -> Any:
        """With no price. What is left in the mass at the end will be felt for as long as the mass takes to follow."""
        blocks_to_follow = self.group.mass_resistance * self.group.mass_capacitance / self.blocks.hours
        felt = cp.sum_squares(self.air) + blocks_to_follow * cp.square(self.mass)
        return self.share * self._duty_per_degree**2 * felt

    def bill(self, market: _Market, comfort_cost: float | None) -> Any:
        """Energy and comfort. Heat owed at the end is bought at the usual or the last price, whichever is worse."""
        group = self.group
        if comfort_cost is None:
            comfort_cost = _COMFORT_SHARE * market.size * conductance(group) / group.cop / 1000
        comfort = comfort_cost * 1000 / group.rated_power * cp.norm1(self.air)
        heat = group.capacitance * self.air[-1] + bool(mass_conductance(group)) * group.mass_capacitance * self.mass
        owed = -self.duty_per_heat[-1] * heat / self.blocks.hours
        energy = (market.price - market.usual) @ self.departure + cp.pos((market.price[-1] - market.usual) * owed)
        return self.share * (energy + comfort) / market.scale


def _solve(problem: Problem, settings: PlanSettings, blocks: _Blocks, responses: list[Response]) -> list[_Part]:
    parts = [_Part(response, blocks, problem.capacity, problem.has_events) for response in responses]
    limit = blocks.means(problem.limit) / problem.capacity
    baseline = blocks.means(problem.baseline) / problem.capacity
    departure = sum(part.share * part.departure for part in parts)
    asked = blocks.means(problem.asked.astype(float))
    wanted = np.nan_to_num(np.minimum(problem.request, problem.limit) - problem.baseline) / problem.capacity
    # A request beyond the fleet's reach would swamp the other aims, to no purpose.
    wanted = np.clip(blocks.means(wanted) / np.maximum(asked, 1e-9), -2, 2)
    cost = _MISSED_REQUEST * cp.sum_squares(cp.multiply(np.sqrt(asked), departure - wanted))
    if np.isfinite(limit).all():
        over = cp.pos(baseline + departure - limit)
        cost += _OVER_LIMIT * (cp.sum(over) / 10 + 10 * cp.sum_squares(over))
    market = None if problem.price is None else _Market(blocks.means(problem.price))
    near_event = blocks.means((problem.hours_from_request <= _RECOVERY_HOURS).astype(float)) > 0
    for part in parts:
        cost += _INTO_RESERVE * part.into_reserve()
        if market:
            gentle = np.where(near_event, _GENTLE_RECOVERY, _GENTLE_BUYING) * market.size / market.scale
            cost += part.abruptness(gentle) + part.bill(market, problem.comfort_cost)
        else:
            cost += part.abruptness(np.ones(len(blocks))) + part.discomfort()
    pressed = (asked > 0) | (baseline > limit)
    constraints = [each for part in parts for each in (*part.constraints, *part.within_room(pressed))]
    solver = "clarabel" if settings.solver == "sweep" else settings.solver
    solve_convex(cp.Problem(cp.Minimize(cost), constraints), solver, Limits(settings.time_limit_seconds, _TOLERANCE))
    return parts


def _allowed(group: DeviceGroup, tried: FloatArray, found: FloatArray) -> FloatArray:
    """Without the solver's round-off, which could pass the allowance or make a policy need an offset for nothing."""
    most = np.maximum(group.max_offset, np.abs(tried))
    return np.clip(found.round(3), -most, most)


def plan_offsets(problem: Problem, settings: PlanSettings) -> Steering:
    """Each group's offsets, and the power for the chain to follow."""
    blocks, responses = _Blocks(problem), [Response.holding(problem, index) for index in range(len(problem.fleet))]
    for _ in range(_MOST_PROGRAMS):
        parts = _solve(problem, settings, blocks, responses)
        surprise = np.zeros(blocks.steps)
        for index, (part, before) in enumerate(zip(parts, responses, strict=True)):
            if part.group.max_offset or before.offset.any():
                offset = _allowed(part.group, before.offset, blocks.course(np.asarray(part.offset.value)))
                responses[index] = Response.to(problem, index, offset)
                surprise += responses[index].unexplained - before.unexplained
        if np.sqrt(np.mean(surprise**2)) < _WORTH_CORRECTING * problem.capacity:
            break
    departure = np.sum([part.group.capacity * np.asarray(part.departure.value) for part in parts], axis=0)
    return steer(problem, problem.baseline + blocks.spread(departure) + surprise, responses)

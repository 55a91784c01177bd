"""The slow part of a plan: how far to move each band, and what power to aim for where none is asked.

A small convex program on each group's mean house, in steps of about five minutes. With y the share of rated power
drawn, it minimises, each far outweighing the next:

1. y above the limit;
2. (y − request)² where there is a request;
3. the offset beyond the part of the allowance that is not kept for the regulator;
4. the price of the energy, the loss of comfort, backup heat, and any abrupt departure from the baseline.

The mean house does not see houses stall one by one, so its response is corrected by simulating them.
"""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.fleet.physics import compressor_share, mass_conductance
from tclcore.fleet.policy import letting_go
from tclcore.fleet.problem import Problem
from tclcore.planning.blocks import Blocks
from tclcore.planning.market import Market
from tclcore.planning.mean_house import (
    WASTE_WEIGHT,
    backup_premium,
    conductance,
    extra_heat,
    mass_decay,
    middles,
    power_per_heat,
)
from tclcore.planning.response import Response
from tclcore.planning.steering import Steering, steer
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import PlanSettings
from tclcore.solvers.backends import Limits, solve_convex

_TOLERANCE = 1e-7
# Weights of the first three aims. The fourth is scaled so that a share of rated power is worth about 1 at most.
_OVER_LIMIT, _MISSED_REQUEST, _INTO_RESERVE = 1e3, 1e3, 10.0
# The weight of power that the machines cannot give, which outweighs a request.
_BEYOND_ROOM = 1e4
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
# Five houses stand for all in calling backup heat. These are their loads, in standard deviations.
_LOAD_QUANTILES = np.array([-1.28, -0.52, 0.0, 0.52, 1.28])
# A band is moved in vain where the air follows it by less than this share.
_FOLLOWED = 0.08
# A house with no compressor to spare must still get warm again, so this share of rated power is never counted as waste.
_LEAST_SPARE = 0.15
# A correction by simulation is worth another program if it is this share of rated power, as an RMS.
_WORTH_CORRECTING, _MOST_PROGRAMS = 0.01, 3


class _Part:
    """One group's variables and terms, around its simulated response to some offsets."""

    def __init__(self, response: Response, blocks: Blocks, capacity: float, event: bool):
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
        self._compressors = blocks.means(compressor_share(group, response.surroundings))
        self.full = np.maximum(self._compressors + blocks.means(response.backup) / group.capacity, self.baseline)
        self._premium = blocks.means(backup_premium(group, response.surroundings))
        self._present, self._first = response.present / group.capacity, tried[0]
        kept = mass_decay(group, blocks.hours)
        self.constraints = [
            self.offset[0] == tried[0],
            self.place[0] == 0,
            mass[0] == 0,
            mass[1:] == kept * mass[:-1] + (1 - kept) * middles(moved),
            cp.abs(self.offset) <= np.maximum(group.max_offset, np.abs(tried)),
            cp.abs(self.place) <= (_REACH_IN_EVENTS if event and group.max_offset else _REACH_IN_BAND) * group.band,
        ]

    def beyond_room(self, pressed: BoolArray, holding: Response) -> Any:
        """How far power goes beyond its room, which is none to full only where a request or a limit has `pressed`.

        It may be as far out as `holding` the present offsets would take it.
        """
        down = np.where(pressed, 1, _ROOM_DOWN) * self.baseline
        up = np.where(pressed, 1, _ROOM_UP) * (self.full - self.baseline)
        held = self.blocks.means(holding.power - holding.baseline) / self.group.capacity
        # The mean house only approximates the way back from the offsets that were tried, so the room is a cost.
        beyond = cp.pos(np.minimum(-down, held) - self.departure) + cp.pos(self.departure - np.maximum(up, held))
        return self.share * cp.sum(beyond)

    def no_further(self, futile: BoolArray, holding: Response) -> Any:
        """Where moving a band is `futile`, it is moved no further than it is."""
        return cp.abs(self.offset[futile]) <= np.abs(self.blocks.at_ends(holding.offset)[futile])

    def letting_go(self) -> Any:
        return self.offset[1:] == letting_go(self._first, self.blocks.hours * np.arange(1.0, len(self.blocks) + 1))

    def backup_waste(self, worth: FloatArray | float) -> Any:
        """The power lost where extra heat is more than a compressor has to spare, at each block's `worth`."""
        if not self._premium.any():
            return 0
        # A house's load against its compressor holds the spread of both.
        loads = np.exp(2**0.5 * self.group.spread * _LOAD_QUANTILES)[:, None] * self.baseline
        beyond = sum(cp.pos(self.departure - spare) for spare in np.maximum(self._compressors - loads, _LEAST_SPARE))
        return self.share * (worth * self._premium) @ beyond / len(loads)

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

    def bill(self, market: Market) -> Any:
        """Energy and comfort. Heat owed at the end is bought at the usual or the last price, whichever is worse."""
        group = self.group
        comfort = market.comfort_price(group) * cp.norm1(self.air)
        heat = group.capacitance * self.air[-1] + bool(mass_conductance(group)) * group.mass_capacitance * self.mass
        owed = -self.duty_per_heat[-1] * heat / self.blocks.hours
        energy = (market.price - market.usual) @ self.departure + cp.pos((market.price[-1] - market.usual) * owed)
        return self.share * (energy + comfort) / market.scale


class _Tried:
    """What simulation has shown of one group's offsets."""

    def __init__(self, problem: Problem, index: int, blocks: Blocks):
        self._index, self._blocks = index, blocks
        self.holding = self.latest = Response.holding(problem, index)
        self.futile = np.zeros(len(blocks) + 1, bool)
        """The blocks' edges at which the houses do not follow their band, since they are all idle or all saturated."""

    def simulate(self, problem: Problem, offset: FloatArray) -> FloatArray:
        """Try `offset` [°C; block edge], and return the power that the mean house did not foresee [MW]."""
        before, blocks = self.latest, self._blocks
        if not (before.group.max_offset or before.offset.any()):
            return np.zeros(blocks.steps)
        self.latest = Response.to(problem, self._index, _allowed(before.group, before.offset, blocks.course(offset)))
        return self.latest.unexplained - before.unexplained

    def give_up_if_futile(self) -> bool:
        """Go back to the present offsets if the latest moved bands where that moved no air, and say if so."""
        band = self._blocks.at_ends(self.latest.offset - self.holding.offset)
        air = self._blocks.at_ends(self.latest.air - self.holding.air)
        moved = np.abs(band) > _RESERVE
        futile = moved & (np.abs(air) < _FOLLOWED * np.abs(band))
        if not futile.any() or futile.sum() < moved.sum() / 4:
            return False
        self.futile |= futile if (moved & ~futile).sum() > moved.sum() / 4 else True
        self.latest = self.holding
        return True


def _solve(problem: Problem, settings: PlanSettings, blocks: Blocks, groups: list[_Tried], still: bool) -> list[_Part]:
    """The solved parts. If they are to be `still`, what offset they have is let go of, and no other is taken."""
    parts = [
        _Part(response, blocks, problem.capacity, problem.has_events) for response in (each.latest for each in groups)
    ]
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
    market = None if problem.price is None else Market.of(problem, blocks)
    for part in parts:
        cost += _INTO_RESERVE * part.into_reserve()
        if market:
            cost += part.abruptness(market.gentleness) + part.bill(market)
            cost += part.backup_waste(np.maximum(market.price, 0) / market.scale)
        else:
            cost += part.abruptness(np.ones(len(blocks))) + part.discomfort() + part.backup_waste(WASTE_WEIGHT)
    pressed = (asked > 0) | (baseline > limit)
    constraints = [each for part in parts for each in part.constraints]
    for part, tried in zip(parts, groups, strict=True):
        cost += _BEYOND_ROOM * part.beyond_room(pressed, tried.holding)
        constraints += [part.no_further(tried.futile, tried.holding)] if tried.futile.any() else []
    constraints += [part.letting_go() for part in parts if still]
    solver = "clarabel" if settings.solver == "sweep" else settings.solver
    solve_convex(cp.Problem(cp.Minimize(cost), constraints), solver, Limits(settings.time_limit_seconds, _TOLERANCE))
    return parts


def _allowed(group: DeviceGroup, tried: FloatArray, found: FloatArray) -> FloatArray:
    """Without the solver's round-off, which could pass the allowance or make a policy need an offset for nothing."""
    most = np.maximum(group.max_offset, np.abs(tried))
    return np.clip(found.round(3), -most, most)


def _departure(parts: list[_Part]) -> FloatArray:
    """From the baseline [MW], by block."""
    return np.sum([part.group.capacity * np.asarray(part.departure.value) for part in parts], axis=0)


def _price_is_petty(problem: Problem, blocks: Blocks, parts: list[_Part]) -> bool:
    """Whether the price would move bands that are at rest, and save too little for that."""
    homes = sum(group.count for group in problem.fleet if group.max_offset)
    if problem.price is None or not homes or max(map(abs, problem.offsets)) > _RESERVE:
        return False
    return not Market.of(problem, blocks).is_worth(_departure(parts), blocks.hours, homes)


def plan_offsets(problem: Problem, settings: PlanSettings) -> Steering:
    """Each group's offsets, and the power for the chain to follow."""
    blocks = Blocks(problem)
    groups = [_Tried(problem, index, blocks) for index in range(len(problem.fleet))]
    still = False
    for attempt in range(_MOST_PROGRAMS):
        parts = _solve(problem, settings, blocks, groups, still)
        if not attempt and _price_is_petty(problem, blocks, parts):
            # An event or a limit may still move them.
            still = not (problem.asked.any() or problem.near_limit.any())
            problem = problem if still else replace(problem, price=None)
            parts = _solve(problem, settings, blocks, groups, still)
        pairs = zip(groups, parts, strict=True)
        surprise = np.sum([each.simulate(problem, np.asarray(part.offset.value)) for each, part in pairs], axis=0)
        if attempt < _MOST_PROGRAMS - 1 and sum(each.give_up_if_futile() for each in groups):
            continue
        if np.sqrt(np.mean(surprise**2)) < _WORTH_CORRECTING * problem.capacity:
            break
    free = problem.baseline + blocks.spread(_departure(parts)) + surprise
    return steer(problem, free, [each.latest for each in groups])

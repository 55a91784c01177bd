"""From the program's shares to one course for each whole cohort."""

import numpy as np

from tclcore.arrays import FloatArray, IntArray
from tclcore.planning.cohorts.lever import Lever, Moves, levels_of
from tclcore.planning.cohorts.rules import Rules

# A count of cohorts changes when the program's is this far from it. More than a half, so that it does not flicker.
_DEADBAND = 0.6
_EARLY_RETURN = 0.3
# A cohort that has just had a command is still answering it, and would add little if it had another.
_ANSWERING_HOURS = 0.5
# By how many blocks a command may be moved at a time to fit better, and how often each cohort's are gone over.
_SHIFTS = (-3, -2, -1, 1, 2, 3)
_MOST_PASSES = 8


def _flows(moves: Moves, cohorts: FloatArray, level: int, blocks: int) -> tuple[FloatArray, FloatArray]:
    """How many `cohorts` (one entry a move) go out to `level`, and how many come back from it, in each block."""
    inner = level - np.sign(level)

    def crossing(first: int, second: int) -> FloatArray:
        starting = cohorts * (moves.before == first) * (moves.after == second)
        stopping = cohorts * (moves.before == second) * (moves.after == first)
        both = np.bincount(moves.start, starting, blocks + 1) + np.bincount(moves.stop, stopping, blocks + 1)
        return both[:-1].astype(float)

    return crossing(inner, level), crossing(level, inner)


class _Courses:
    """Every cohort's course as far as it is decided, followed by the quickest return to level 0 that is allowed.

    Only what the rules allow is ever taken on, so the courses keep them at all times.
    """

    def __init__(self, lever: Lever, rules: Rules, burden: FloatArray, hours: float):
        self.levels = rules.shortest.copy()
        self._rules, self._hours = rules, hours
        self._size = np.abs(lever.commands)
        self._lowest = levels_of(lever)[0]
        self._burden = burden.copy()
        self._changed = -rules.age
        self._before = rules.whole_level

    def _take(self, cohorts: IntArray, courses: IntArray, most: int) -> int:
        kept = np.flatnonzero(self._rules.allow(cohorts, courses))[:most]
        self.levels[cohorts[kept]] = courses[kept]
        return len(kept)

    def hold(self, block: int) -> None:
        """Keep each cohort at its level for one more block, if it may stay."""
        cohorts = np.flatnonzero(self._before != self.levels[:, block])
        if cohorts.size:
            courses = self.levels[cohorts]
            courses[:, block] = self._before[cohorts]
            self._take(cohorts, courses, len(cohorts))

    def beyond(self, block: int, level: int) -> int:
        """How many cohorts are at `level` or further from 0."""
        return int((self.levels[:, block] / level >= 1).sum())

    def move(self, block: int, before: int, after: int, count: int, *, in_order: bool = False) -> int:
        """Take up to `count` cohorts from one level to another, and return how many went.

        Those who have borne least go out first, and those who have borne most come back first, unless they come back
        `in_order` of having gone.
        """
        if count <= 0:
            return 0
        since = np.where(self.levels[:, block] == self._before, block - self._changed, 0) * self._hours
        turn = -since if in_order else self._burden * (1 if abs(after) > abs(before) else -1)
        queue = np.lexsort((turn, -np.minimum(since, _ANSWERING_HOURS)))
        cohorts = queue[self.levels[queue, block] == before]
        courses = self.levels[cohorts]
        courses[:, block:] = 0
        courses[:, block : block + self._rules.spacing] = after
        return self._take(cohorts, courses, count)

    def close(self, block: int) -> None:
        level = self.levels[:, block].copy()
        self._changed = np.where(level == self._before, self._changed, block)
        self._burden += self._size[level - self._lowest] * self._hours
        self._before = level


def hand_out(
    lever: Lever, rules: Rules, moves: Moves, shares: FloatArray, burden: FloatArray, hours: float
) -> IntArray:
    """Courses [cohort, block] in which about the program's `shares` of the group make each of the `moves`.

    `burden` is what each cohort has borne before, and `hours` is the length of a block.
    """
    count, blocks = rules.allowed.shape
    outward = sorted((int(level) for level in levels_of(lever) if level), key=abs)
    wanted, relieved = {}, {}
    for level in outward:
        going, coming = _flows(moves, shares * count, level, blocks)
        wanted[level] = (rules.whole_level / level >= 1).sum() + np.cumsum(going - coming)
        # Where the program has some go out as others come back, the count stays but the cohorts change.
        relieved[level] = np.diff(np.rint(np.cumsum(np.minimum(going, coming))), prepend=0).astype(int)
    # A move that ends by itself has a length, which only the order of going out keeps.
    in_order = bool((moves.stop < blocks).any())
    courses = _Courses(lever, rules, burden, hours)
    for block in range(blocks):
        courses.hold(block)
        target = {}
        for level in outward:
            has, wants = courses.beyond(block, level), wanted[level][block]
            # A window's recovery grows with its length, so a cohort that is half needed comes back early.
            wants -= _EARLY_RETURN * (in_order and wants < has)
            target[level] = round(wants) if abs(wants - has) > _DEADBAND or wants < 0.5 else has
        for level in reversed(outward):
            surplus = courses.beyond(block, level) - target[level]
            relieving = max(surplus, 0) + relieved[level][block]
            moved = courses.move(block, level, level - np.sign(level), relieving, in_order=in_order)
            # A cohort with one change left can only go all the way.
            courses.move(block, level, 0, surplus - moved)
        for level in outward:
            courses.move(block, level - np.sign(level), level, target[level] - courses.beyond(block, level))
        courses.close(block)
    return courses.levels


def _retimed(course: IntArray, level: int) -> IntArray:
    """`course`, then each course that differs from it in the time of one change. It starts from `level`."""
    before = np.append(level, course[:-1])
    changes = np.flatnonzero(course != before)
    times = changes.repeat(len(_SHIFTS))[:, None]
    moved = times + np.tile(_SHIFTS, len(changes))[:, None]
    block = np.arange(len(course))
    later = np.where((times <= block) & (block < moved), before[times], course)
    return np.vstack([course, np.where((moved <= block) & (block < times), course[times], later)])


def retime(lever: Lever, rules: Rules, courses: IntArray, miss: FloatArray, metric: FloatArray) -> IntArray:
    """`courses` with commands moved by a few blocks where that lessens ‖metric · miss‖.

    `miss` is the power that `courses` give less that which is wanted, as a share of the group's rated power.
    Whole cohorts cannot match the program's shares, but their timing makes up for most of that.
    """
    courses = courses.copy()
    for _ in range(_MOST_PASSES):
        before = courses.copy()
        for cohort, level in enumerate(rules.whole_level):
            tried = _retimed(courses[cohort], level)
            responses = lever.response(tried, level) / len(courses)
            misses = miss + responses - responses[0]
            costs = np.square(misses @ metric.T).sum(axis=1)
            better = np.flatnonzero(costs < 0.995 * costs[0])
            better = better[rules.allow(np.full(len(better), cohort), tried[better])] if better.size else better
            if better.size:
                best = better[costs[better].argmin()]
                courses[cohort], miss = tried[best], misses[best]
        if (courses == before).all():
            break
    return courses

"""One group's part of the convex program in joint probabilities, as sparse matrices.

The variables x ≥ 0 are the entries of J_k that the policy's structure does not fix at zero: first the mass that
stays in each state where it may, then the mass that switches.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

from tclcore.arrays import BoolArray, FloatArray
from tclcore.fleet.physics import OFF, ON
from tclcore.model.chain import FORCED, FREE, STAY
from tclcore.model.paper import BINS, FREE_BINS, THERMOSTAT, PaperModel
from tclcore.model.transition import as_matrix
from tclcore.solvers.objective import WeightedChain

# Weight of the squared mass switched from a bin, in units of the sweep's smoothing.
# Without it the optimum is bang-bang, and exploits the coarse grid's errors.
_QUADRATIC_SMOOTHING = 20.0


@dataclass(frozen=True)
class Program:
    """The group adds `output @ x + offset` to y, and `linear @ x + quadratic @ x²` to the objective."""

    balance: sparse.csr_array
    """`balance @ x == arrivals`: what stays in or leaves a state is what came into it."""
    arrivals: FloatArray
    output: sparse.csr_array
    offset: FloatArray
    linear: FloatArray
    quadratic: FloatArray
    ordering: sparse.csr_array
    """`ordering @ x <= 0`."""
    stays: BoolArray
    """The states that have a variable for staying."""
    switches: BoolArray

    def split(self, joint: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mass that stays and that switches, in every state."""
        stayed, switched = np.zeros(self.stays.shape), np.zeros(self.stays.shape)
        stayed[self.stays], switched[self.switches] = np.split(joint, [self.stays.sum()])
        return stayed, switched


def _flow_program(
    moves: tuple[sparse.csr_array, sparse.csr_array],
    outputs: tuple[sparse.csr_array, sparse.csr_array],
    stays: BoolArray,
    switches: BoolArray,
    arrivals: FloatArray,
) -> Program:
    """ν_k = J_k·1 and ν_{k+1} = 1ᵀJ_k·G_k, with ν eliminated. Each pair is for staying, then switching."""
    identity = sparse.eye_array(arrivals.size, format="csr")
    kept = np.flatnonzero(stays), np.flatnonzero(switches)
    balance = sparse.vstack([(identity - move)[rows] for move, rows in zip(moves, kept, strict=True)]).T.tocsr()
    output = sparse.vstack([matrix[rows] for matrix, rows in zip(outputs, kept, strict=True)]).T.tocsr()
    steps, size = output.shape
    free, unordered = np.zeros(size), sparse.csr_array((0, size))
    return Program(balance, arrivals.ravel(), output, np.zeros(steps), free, free, unordered, stays, switches)


def _drawing(steps: int, bins: int, mode: int, duration: int) -> sparse.csr_array:
    """[state, step]: 1 for `duration` steps from the states of one mode."""
    held = sum(sparse.eye_array(steps, k=ahead) for ahead in range(min(duration, steps)))
    return sparse.kron(held, np.repeat(np.arange(2) == mode, bins)[:, None].astype(float), format="csr")


def chain_program(weighted: WeightedChain, smooth: bool = True) -> Program:
    """The default model's program. Locked devices have no variables."""
    stay, switch, choice, arrivals, locked_on, lockout = weighted.chain.dynamics
    steps, _, bins = choice.shape
    drawn = sparse.diags_array(weighted.share * weighted.draw)
    program = _flow_program(
        (as_matrix(stay, bins, 1, flips_mode=False), as_matrix(switch, bins, lockout, flips_mode=True)),
        (_drawing(steps, bins, ON, 1) @ drawn, _drawing(steps, bins, OFF, lockout) @ drawn),
        choice != FORCED,
        choice != STAY,
        arrivals,
    )
    switching = np.concatenate([np.full(program.stays.sum(), STAY), choice[program.switches]])
    return replace(
        program,
        offset=drawn @ locked_on,
        linear=weighted.share * weighted.switch_cost * (switching != STAY),
        quadratic=weighted.share * smooth * _QUADRATIC_SMOOTHING * weighted.smoothing * (switching == FREE),
    )


def _over_time(blocks: FloatArray, flips_mode: bool) -> sparse.csr_array:
    """Blocks [step, mode, bin, next bin] as one matrix from each step's states to the next step's."""
    step, mode, source, target = np.nonzero(blocks[:-1])
    rows, columns = (2 * step + mode) * BINS + source, (2 * step + 2 + (mode ^ flips_mode)) * BINS + target
    return sparse.csr_array((blocks[step, mode, source, target], (rows, columns)), shape=(blocks.size // BINS,) * 2)


def _monotonicity(program: Program) -> sparse.csr_array:
    """Of two neighbouring free bins, the one nearer the thermostat's limit switches at least as much mass."""
    variable = (program.stays.sum() + np.cumsum(program.switches) - 1).reshape(program.switches.shape)[0]
    off, on = variable[:, OFF, FREE_BINS[OFF]], variable[:, ON, FREE_BINS[ON]]
    less, more = np.hstack([off[:, :-1], on[:, 1:]]).ravel(), np.hstack([off[:, 1:], on[:, :-1]]).ravel()
    identity = sparse.eye_array(len(program.linear), format="csr")
    return identity[less] - identity[more]


def paper_program(model: PaperModel, share: float, monotone: bool) -> Program:
    """The paper's convex program, over the states [counter, step, mode, bin]."""
    steps, counters = len(model.stay), len(model.initial)
    count_on, restart = model.counter_maps
    forced = np.broadcast_to(THERMOSTAT, (counters, steps, 2, BINS))
    switches, arrivals = forced.copy(), np.zeros(forced.shape)
    switches[0] |= FREE_BINS
    arrivals[:, 0] = model.initial
    # A switch shows only in the next step, so both actions draw the power of the present mode.
    output = share * sparse.vstack([_drawing(steps, BINS, ON, 1)] * counters, format="csr")
    moves = (
        sparse.kron(count_on, _over_time(model.stay, flips_mode=False), format="csr"),
        sparse.kron(restart, _over_time(model.switch, flips_mode=True), format="csr"),
    )
    program = _flow_program(moves, (output, output), ~forced, switches, arrivals)
    return replace(program, ordering=_monotonicity(program)) if monotone else program

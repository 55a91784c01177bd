"""Making every compiled loop of a plan ready, before any stage is timed."""

import logging
import time
from functools import cache

import numpy as np
from numba.core.event import install_recorder

from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import TILTS, thermostat_policy
from tclcore.fleet.state import LONG_AGO, GroupState
from tclcore.model.chain import build_chain
from tclcore.planning.tilting import tilt_response
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state
from tclcore.solvers.objective import weigh
from tclcore.solvers.sweep import Dual

_STEPS = 8


@cache
def load_kernels() -> None:
    """Compile them, or read them from the cache, by planning a few steps for one device.

    Each kernel has one signature, so these calls serve every fleet.
    """
    started, group, zeros = time.perf_counter(), DeviceGroup(), np.zeros(_STEPS)
    around = Surroundings(zeros + 32, zeros, 60)
    state = GroupState(np.full(1, group.setpoint), np.zeros(1, bool), np.full(1, LONG_AGO))
    with install_recorder("numba:compile") as compilations:
        simulate(group, state, around, thermostat_policy(group, _STEPS))
        steady_state(DeviceGroup(preset="water-tank"), around, 1)
        dual = Dual(weigh([build_chain(group, state, around, 8, np.zeros(_STEPS + 1))], 1.0), zeros, zeros, 1.0)
        dual.hessian_band()
        dual.hessian_times(zeros)
        tilt_response(dual.probabilities[0], dual.probabilities[0], TILTS)
    if compilations.buffer:
        logging.getLogger(__name__).info("Compiled in %.0f s.", time.perf_counter() - started)

"""What every flow does around its work."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from prefect.context import FlowRunContext, TaskRunContext

from flows.parts.confinement import check_confinement
from flows.parts.tasks import library_log
from flows.server.lanes import lane_of

_ANALYSIS_NICENESS = 10


@contextmanager
def running() -> Iterator[None]:
    """Log to the run. A run of a deployment must also keep to its site, and an analysis yields the processor."""
    context = None if TaskRunContext.get() else FlowRunContext.get()
    with library_log():
        if context and context.flow and context.flow_run and context.flow_run.deployment_id:
            check_confinement(context.parameters or {})
            if lane_of(context.flow.name) == "analyses" and hasattr(os, "nice"):
                os.nice(_ANALYSIS_NICENESS)
        yield

"""What every flow does around its work."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from prefect.context import FlowRunContext, TaskRunContext

from flows.parts.confinement import check_confinement
from flows.parts.deployment import lane_of
from flows.parts.tasks import library_log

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


def signed(by: str) -> str:
    """`by` with the run that acted. Prefect's own server knows no users."""
    context = FlowRunContext.get()
    run = f"Prefect run {context.flow_run.name}" if context and context.flow_run else "Prefect"
    return f"{by.strip()}, in {run}" if by.strip() else run

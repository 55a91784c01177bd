"""How a run ends: its state, and its artifacts."""

import base64
import re
from collections.abc import Callable
from typing import Any

from prefect.artifacts import create_image_artifact, create_markdown_artifact
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed, State

from flows.parts.field_names import in_fields
from flows.parts.running import running
from tclcore.archive.paths import safe_name
from tclcore.errors import TclplanError


def failed(error: TclplanError) -> State:
    """The state for an error that people can act on: its message alone, in the words of the form if there was one."""
    context, message = FlowRunContext.get(), str(error)
    if context and context.flow and context.flow_run and context.flow_run.deployment_id:
        message = in_fields(message, context.flow.parameters.properties, context.parameters or {})
    return Failed(message=message, data=error)


def finish(work: Callable[[], Any], done: str = "The result is under Artifacts. No plan was changed.") -> Any:
    """The state that `work` ends in. If it gives a plain result, the state holds that and says `done`."""
    try:
        with running():
            result = work()
    except TclplanError as error:
        return failed(error)
    return result if isinstance(result, State) else Completed(message=done, data=result)


def _without_links(markdown: str) -> str:
    """The UI makes a link of any address that it finds in text, escaped or not, unless a comment divides it."""
    return re.sub(r"(?i)(?<=www)(?=\.|&#46;)|(?=(:|&#58;)//)|(?=@|&#64;)", "<!---->", markdown)


def _key(site: str, topic: str) -> str:
    return f"{safe_name(site).replace('_', '-')}-{topic}"


def attach(site: str, topic: str, markdown: str, figure: bytes | None = None, description: str | None = None) -> None:
    create_markdown_artifact(_without_links(markdown), key=_key(site, topic), description=description)
    if figure:
        attach_figure(site, f"{topic}-figure", figure)


def attach_figure(site: str, topic: str, png: bytes, description: str | None = None) -> None:
    address = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    create_image_artifact(address, key=_key(site, topic), description=description)

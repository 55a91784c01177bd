"""What the flows that analyse have in common."""

import base64
from collections.abc import Callable
from typing import Any

from prefect.artifacts import create_image_artifact, create_markdown_artifact
from prefect.states import Failed

from flows.parts.tasks import library_log
from tclcore.archive.paths import safe_name
from tclcore.errors import TclplanError


def finish(work: Callable[[], Any]) -> Any:
    """The result of `work`; or, for an error that people can act on, a failed state with its message alone."""
    try:
        with library_log():
            return work()
    except TclplanError as error:
        return Failed(message=str(error), data=error)


def attach(site: str, topic: str, markdown: str, figure: bytes | None = None) -> None:
    key = f"{safe_name(site).replace('_', '-')}-{topic}"
    create_markdown_artifact(markdown, key=key)
    if figure:
        create_image_artifact(f"data:image/png;base64,{base64.b64encode(figure).decode()}", key=f"{key}-figure")

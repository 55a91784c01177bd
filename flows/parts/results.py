"""What the flows that analyse have in common."""

import base64
import re
from collections.abc import Callable
from typing import Any

from prefect.artifacts import create_image_artifact, create_markdown_artifact
from prefect.states import Failed

from flows.parts.running import running
from tclcore.archive.paths import safe_name
from tclcore.errors import TclplanError


def finish(work: Callable[[], Any]) -> Any:
    """The result of `work`; or, for an error that people can act on, a failed state with its message alone."""
    try:
        with running():
            return work()
    except TclplanError as error:
        return Failed(message=str(error), data=error)


def without_links(markdown: str) -> str:
    """The UI makes a link of any address that it finds in text, escaped or not, unless a comment divides it."""
    return re.sub(r"(?i)(?<=www)(?=\.|&#46;)|(?=(:|&#58;)//)|(?=@|&#64;)", "<!---->", markdown)


def attach(site: str, topic: str, markdown: str, figure: bytes | None = None) -> None:
    key = f"{safe_name(site).replace('_', '-')}-{topic}"
    create_markdown_artifact(without_links(markdown), key=key)
    if figure:
        create_image_artifact(f"data:image/png;base64,{base64.b64encode(figure).decode()}", key=f"{key}-figure")

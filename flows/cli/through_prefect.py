"""Calling an analysis flow from its command."""

from importlib import import_module
from typing import Any

from flows.cli.console import say


def through_prefect(name: str, **parameters: Any) -> Any:
    """The result of `flows.NAME.NAME_flow`, which can be imported only once Prefect's settings are made."""
    from flows.server.connection import prefect_session

    say("Starting Prefect (--direct runs without it)")
    with prefect_session(lambda: import_module(f"flows.{name}")):
        return getattr(import_module(f"flows.{name}"), f"{name}_flow")(**parameters)

"""tclplan regulate, which is another name for tclplan dispatch."""

from flows.cli.commands.dispatch import command

__all__ = ["command"]

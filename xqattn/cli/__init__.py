"""The ``xqattn`` command: it parses options, calls a workflow and prints."""

from xqattn.cli.app import main

__all__ = ["main"]

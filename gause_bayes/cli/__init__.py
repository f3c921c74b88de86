"""The command ``gause-bayes``. Each step imports only what it needs, to start quickly."""

import contextlib
import sys
from collections.abc import Sequence

from gause_bayes.base.errors import DataError
from gause_bayes.cli.process import own_process


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without ``argv``, it takes over the process."""
    with own_process() if argv is None else contextlib.nullcontext():
        from gause_bayes.cli.console import BAD_INPUT, INTERRUPTED, open_console
        from gause_bayes.cli.parser import parse

        with open_console() as console:
            try:
                arguments = parse(sys.argv[1:] if argv is None else argv, console)
                from gause_bayes.cli.commands import COMMANDS

                return COMMANDS[arguments.command](arguments, console)
            except SystemExit as request:  # --help and --version
                return int(request.code or 0)
            except DataError as error:
                console.error(str(error))
                return BAD_INPUT
            except KeyboardInterrupt:
                console.say("Interrupted.")
                return INTERRUPTED

"""The ``ucm`` command. Nothing slow is imported until the flags and the file have been read."""

import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from ucm_pymc.cli import console
from ucm_pymc.cli.parser import make_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = make_parser()
    try:
        args = parser.parse_args(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help()
        return 2
    args.words = arguments
    os.environ["MPLBACKEND"] = "Agg"  # figures go to files, so no screen is needed
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    module, function = args.run
    try:
        with warnings.catch_warnings():
            warnings.showwarning = console.show_warning
            return getattr(import_module(f"{__name__}.{module}"), function)(args) or 0
    except KeyboardInterrupt:
        console.complain("interrupted", "Run the command again to finish.")
        return 130
    except Exception as error:
        if args.debug:
            raise
        console.complain("error", console.explain(error))
        return 1
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()

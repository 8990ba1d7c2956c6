"""The command line. Each command imports what it needs when it runs, so that help is quick."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated, TextIO

import typer

from mcsim.cli import bounds, init, merge, plan, replay, report, run, status
from mcsim.cli.deferred import add_deferred_command
from mcsim.cli.repeats import RepeatAwareCommand
from mcsim.core.errors import InputError, McsimError
from mcsim.core.local_workers import ONE_THREAD, collect_seldom
from mcsim.core.version import __version__
from mcsim.output.markup import escape
from mcsim.problems import catalogue


def build_app() -> typer.Typer:
    """The whole command line: the engine's commands, and then those that the problems declare."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_about)
    problems = catalogue().problems
    ours: tuple[Callable[..., None], ...] = (
        run.run,
        plan.plan,
        status.status,
        report.report,
        report.summarise,
        merge.merge,
        replay.replay,
        init.init,
    )
    for function in ours:
        app.command(cls=RepeatAwareCommand)(function)
    for problem in problems:
        for command in problem.commands:
            add_deferred_command(app, command)
    app.add_typer(bounds.bounds_app(problems), name="bounds")
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mcsim {__version__}")
        raise typer.Exit


def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Monte Carlo studies and estimation for partially identified parameters."""


def main() -> None:
    """Exit with 0, 2 for bad input, 130 when interrupted, and 1 otherwise."""
    collect_seldom()
    for name, threads in ONE_THREAD.items():
        os.environ.setdefault(name, threads)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows would write a file or a pipe in a legacy code page, which lacks most labels.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    handler = _StderrHandler()
    handler.setFormatter(_Formatter())
    logging.getLogger("mcsim").addHandler(handler)
    logging.getLogger("mcsim").setLevel(logging.INFO)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    try:
        build_app()(prog_name="mcsim")
    except McsimError as error:
        print("Error:", _printable(str(error)), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # spares a last sweep over all that numba and pandas hold


class _StderrHandler(logging.StreamHandler[TextIO]):
    """Writes to standard error as it is at the time, which a progress bar takes over."""

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr
        super().emit(record)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message = _printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            return f"Warning: {message}"
        return message


def _printable(message: str) -> str:
    """A message without control characters, which a file could otherwise send to the terminal."""
    return "\n".join(escape(line, "text") for line in message.rstrip().split("\n"))

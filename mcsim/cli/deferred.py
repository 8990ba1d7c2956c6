"""Commands whose options are built only when they are used.

Their options are declared beside the estimators, which import NumPy and the compiler. A list of the
commands needs only their names and summaries, and so stays quick.
"""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

import typer
from typer.main import get_command

from mcsim.cli.repeats import RepeatAwareCommand
from mcsim.core.problem import Command


def add_deferred_command(
    app: typer.Typer,
    declared: Command,
    load: Callable[[str], Callable[..., Any]] = resolve_name,
) -> None:
    """Add a command to `app`. `load` turns its `module:name` into a function for typer."""

    class DeferredCommand(RepeatAwareCommand):
        @cached_property
        def built(self) -> Any:
            alone = typer.Typer(add_completion=False, rich_markup_mode=None)
            with _importing(declared.function.partition(":")[0]):
                function = load(declared.function)
            alone.command(declared.name)(function)
            return get_command(alone)

        @property
        def params(self) -> list[Any]:
            return self.built.params

        @params.setter
        def params(self, _: list[Any]) -> None:
            """typer sets the placeholder's parameters, of which there are none."""

        def invoke(self, ctx: Any) -> Any:
            return self.built.invoke(ctx)

    def placeholder() -> None:
        pass

    app.command(declared.name, cls=DeferredCommand, help=declared.summary)(placeholder)


@contextmanager
def _importing(module: str) -> Iterator[None]:
    """Keep the garbage collector off all that a module's first import makes.

    Those objects are no garbage, and sweeping them takes a sixth of a command's start.
    """
    if module in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()

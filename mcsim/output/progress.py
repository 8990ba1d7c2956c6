"""Progress on standard error: a bar on a terminal, and now and then a line in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    SpinnerColumn,
    TextColumn,
    TimeElapsedColumn,
)

_SECONDS_BETWEEN_REDRAWS = 0.2
_SECONDS_BETWEEN_LOG_LINES = 30

Advance = Callable[[float, Callable[[], float | None]], None]
"""Reports progress. It takes the amount just done, and a function that gives the seconds left."""

_spinner: ContextVar[Progress | None] = ContextVar("spinner", default=None)


@contextmanager
def spinner(what: str, shown: bool) -> Iterator[None]:
    """On a terminal, show `what` is under way and for how long, whenever no bar is showing."""
    console = Console(stderr=True, markup=False, highlight=False)
    if not (shown and console.is_terminal):
        yield
        return
    columns = (TextColumn(what), SpinnerColumn("line"), TimeElapsedColumn())
    display = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    display.add_task(what, total=None)
    token = _spinner.set(display)
    try:
        with display:
            yield
    finally:
        _spinner.reset(token)


@contextmanager
def progress_bar(what: str, total: int, shown: bool) -> Iterator[Advance]:
    """Show how much of `total` is done, under the label `what`, until the block ends."""
    console = Console(stderr=True, markup=False, highlight=False)
    on_terminal = shown and console.is_terminal
    pause = _SECONDS_BETWEEN_REDRAWS if on_terminal else _SECONDS_BETWEEN_LOG_LINES
    bar = Progress(
        TextColumn(what),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.description}"),
        console=console,
        disable=not on_terminal,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("starting", total=total)
    done = 0.0
    last_shown = time.monotonic()

    def advance(amount: float, seconds_left: Callable[[], float | None]) -> None:
        nonlocal done, last_shown
        done += amount
        if not shown or time.monotonic() - last_shown < pause:
            return
        seconds = seconds_left()
        last_shown = time.monotonic()
        time_left = "" if seconds is None else f"{timedelta(seconds=round(seconds))} left"
        bar.update(task, completed=done, description=time_left)
        if not on_terminal:
            console.print(f"{what} {done:,.0f}/{total:,} {time_left}")

    if not on_terminal:
        yield advance
        return
    with _without_spinner(), bar:
        yield advance


@contextmanager
def _without_spinner() -> Iterator[None]:
    """Clear any spinner for this block, since a terminal shows one moving line at a time."""
    display = _spinner.get()
    if display is None:
        yield
        return
    display.stop()
    try:
        yield
    finally:
        display.start()

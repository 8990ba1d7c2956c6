"""Read a file or a frame as a `Sample`, or as a whole table."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mcsim.core.arrays import Bools
from mcsim.core.errors import InputError
from mcsim.core.sample import Sample
from mcsim.datafiles.assembly import assemble
from mcsim.datafiles.columns import parse_columns, read_rows
from mcsim.datafiles.folding import RawRows, RowFolder
from mcsim.datafiles.formats.detect import open_table
from mcsim.datafiles.formats.frames import as_arrow
from mcsim.datafiles.formats.table import RawTable, reading
from mcsim.datafiles.loaded import Loaded
from mcsim.datafiles.opened import OpenData, open_source
from mcsim.datafiles.plan import ColumnPlan
from mcsim.datafiles.request import Remarks, Request
from mcsim.datafiles.selection import select_rows
from mcsim.datafiles.survey import read_design
from mcsim.datafiles.values.categories import TooManyCategories
from mcsim.datafiles.values.cells import cells
from mcsim.datafiles.values.column import Column
from mcsim.datafiles.variables import VariableMaker
from mcsim.output.markup import as_before_disarming

TRIAL_ROWS = 20_000
"""A long file's first rows are tried on their own, so that a limit is met before the rest."""

Data = Any
"""A path, a pandas or polars frame, an Arrow table, or an `OpenData`."""


def read_sample(source: Data, request: Request) -> Loaded:
    """Read the requested columns as a sample. Any fault in the data is an `InputError`."""
    if not request.variables:
        raise InputError("No columns were asked for. Name at least one.")
    table, plan = _open(source, request)
    last_read = source.last_read if isinstance(source, OpenData) and source.holds(table) else {}
    raw = _read_sample_rows(table, plan, last_read)
    loaded, _ = _interpret(raw, table, plan)
    del raw
    pa.default_memory_pool().release_unused()  # or Arrow would keep what parsing needed
    return loaded


def read_frame(source: Data, request: Request) -> tuple[pd.DataFrame, Loaded]:
    """Every column in the rows that are used, and a sample with those rows' design.

    The sample's one column, `row`, numbers the rows of the frame. A pandas frame keeps its types
    and its index.
    """
    source = _original(source)
    table, plan = open_source(source, replace(request, fold=False))
    is_pandas = isinstance(source, pd.DataFrame)
    if not is_pandas:
        plan.columns = _named_columns(table) | plan.columns
    plan.missing = plan.declared_missing()

    if plan.columns:
        raw = read_rows(table, plan.columns, fold=False)
    else:
        # A pandas frame with no filter and no design has nothing to be parsed.
        if len(source) == 0:
            raise table.no_rows()
        raw = RawRows([], np.ones(len(source), np.int64), np.arange(len(source)))
    loaded, columns = _interpret(raw, table, plan)

    kept = np.isin(raw.rows, loaded.first_row)
    if is_pandas:
        frame = _kept_rows_of(source, kept, columns, plan)
    else:
        by_name = {table.names[at]: cells(columns[at], labels=True)[kept] for at in sorted(columns)}
        frame = pd.DataFrame(by_name)
    sample = replace(loaded.sample, columns={"row": np.arange(len(frame), dtype=float)})
    return frame, replace(loaded, sample=sample)


def read_table(path: str | Path) -> pd.DataFrame:
    """Every named column of a small file, as numbers where it can be and otherwise as text."""
    table, plan = open_source(path, Request())
    plan.columns = _named_columns(table)
    raw = read_rows(table, plan.columns, fold=False)
    columns = parse_columns(raw, table, plan, Remarks())
    frame = pd.DataFrame({column.name: cells(column) for column in columns.values()})
    return as_before_disarming(frame)


def read_cells(source: Data, request: Request | None = None) -> list[list[str]]:
    """Every cell of a small file as text, by rows, for a layout that the caller works out.

    No header is looked for, and the rows of a text file may differ in length. In a format with
    types, the names are the first row. Only the request's options for reading the file are used.
    """
    table = open_table(_original(source), request or Request())
    with reading(table.source):
        return table.all_cells()


def snapshot(source: Data, loaded: Loaded) -> Data:
    """What can be read again as `source` was: its path, or a copy of a frame's columns in use."""
    source = _original(source)
    if loaded.path is not None:
        return loaded.path.absolute()
    if isinstance(source, pd.DataFrame):
        return source.iloc[:, list(loaded.positions)].copy()
    return as_arrow(source).select(loaded.positions)


def _open(source: Data, request: Request) -> tuple[RawTable, ColumnPlan]:
    if isinstance(source, OpenData):
        return source.open(request)
    return open_source(source, request)


def _original(source: Data) -> Data:
    return source.source if isinstance(source, OpenData) else source


def _read_sample_rows(
    table: RawTable, plan: ColumnPlan, last_read: dict[Hashable, RowFolder]
) -> RawRows:
    """The raw rows of the plan's columns, folded if the request allows it.

    `last_read` has the rows that the previous request read from the same table, if any.
    """
    # If every column of the file may be missing, an observation can look like an empty row.
    keep_empty = len(plan.optional) == len(table.names)
    # Replicate factors and a term's means are sums over raw rows, whose last bits would otherwise
    # depend on which repeats were found.
    thorough = bool(plan.replicates) or any(variable.term for variable in plan.variables)

    # The subgroups of one analysis all start from the same rows.
    key = (tuple(sorted(plan.columns)), plan.request.fold, keep_empty, thorough)
    if key not in last_read:
        last_read.clear()
        last_read[key] = _fill(RowFolder(plan.request.fold, keep_empty, thorough), table, plan)
    folder = last_read[key]

    if keep_empty and folder.empty_rows:
        table.notices.append(
            f"Empty rows ({folder.empty_rows:,}) were read as observations with missing values. "
            "Delete them if they are not."
        )
    return folder.result()


def _fill(folder: RowFolder, table: RawTable, plan: ColumnPlan) -> RowFolder:
    """Read every row into a folder, and try the plan on the first of them."""
    tried = False
    for chunk in table.read(plan.columns):
        folder.add(chunk)
        if not tried and folder.held > TRIAL_ROWS:
            _refuse_early(folder.result().head(TRIAL_ROWS), table, plan)
            tried = True
    if folder.held == 0:
        raise table.no_rows()
    return folder


def _refuse_early(first_rows: RawRows, table: RawTable, plan: ColumnPlan) -> None:
    """Try the first rows, so that an identifier taken for a category fails at once."""
    try:
        _interpret(first_rows, table, plan)
    except TooManyCategories:
        raise
    except InputError:
        # Later rows may settle it, as when a filter's value has yet to occur.
        return


def _interpret(raw: RawRows, table: RawTable, plan: ColumnPlan) -> tuple[Loaded, dict[int, Column]]:
    """Make the sample from raw rows. The parsed columns are returned too, by position."""
    remarks = Remarks(table.notices.copy(), table.definition.copy())
    columns = parse_columns(raw, table, plan, remarks)
    selection = select_rows(columns, raw.repeats, plan, remarks)
    try:
        maker = VariableMaker(columns, selection, plan, remarks)
    except TooManyCategories as error:
        raise TooManyCategories(f"{error} {_remedy_for_many_categories(plan.request)}") from None
    design = read_design(columns, selection, plan, remarks)
    sample, first_rows = assemble(maker.variables, selection, design, plan.request)

    for column in columns.values():
        remarks.notices += column.na_notice()
    remarks.notices += _encoding_notice(table, sample)
    loaded = Loaded(
        sample=sample,
        dropped=selection.dropped,
        notices=tuple(dict.fromkeys(remarks.notices)),
        first_row=raw.rows[selection.kept][first_rows],
        _describe=table.locate,
        definition=tuple(dict.fromkeys(remarks.definition)),
        path=table.path,
        positions=tuple(sorted(columns)),
        sources=maker.sources,
        _made=maker.made,
        identifiers=maker.identifiers,
        codings=maker.codings,
    )
    return loaded, columns


def _remedy_for_many_categories(request: Request) -> str:
    """Only sweeping categories out keeps the model. To merge them, or fit a slope, would not."""
    if request.absorbs:
        return "If they are fixed effects, name them in --absorb, as in county or county#year."
    return "Check that the right columns are named. This analysis cannot take so many dummies."


def _encoding_notice(table: RawTable, sample: Sample) -> list[str]:
    """Mention a guessed encoding, but only if the guess shows in the name of a category."""
    if not table.guessed_encoding:
        return []
    for levels in sample.levels.values():
        for label in levels:
            if not label.isascii():
                return [
                    f"{table.source} is not UTF-8, so Windows-1252 was assumed. If '{label}' "
                    "looks wrong, name the encoding with --encoding."
                ]
    return []


def _named_columns(table: RawTable) -> dict[int, str]:
    """Every column that has a name, by position."""
    header = table.header()
    columns = {header.find(name): name for name in table.names if name}
    if not columns:
        raise InputError(f"{table.source} has no column names. Put them in its first row.")
    return columns


def _kept_rows_of(
    source: pd.DataFrame, kept: Bools, columns: Mapping[int, Column], plan: ColumnPlan
) -> pd.DataFrame:
    """A copy of some rows of a frame, with blanks for the values that were declared missing."""
    frame = source.iloc[np.flatnonzero(kept)].copy()
    for declaration in plan.missing:
        for position in declaration.positions:
            is_missing = columns[position].missing_rows[kept]
            frame.isetitem(position, frame.iloc[:, position].mask(is_missing))
    return frame

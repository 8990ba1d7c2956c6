"""The options that all analyses share, and the forms in which lists may be given."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from numbers import Number
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PrivateAttr

from mcsim.core.errors import InputError
from mcsim.core.lists import split_list
from mcsim.core.options import Options, Whole, option
from mcsim.datafiles import Contrast, Request, Subset

NameList = str | float | Sequence[Any] | None
"""An argument that lists columns. Its command splits it at commas, and lets it be repeated."""

TextList = str | float | Sequence[Any] | Mapping[str, Any] | None
"""An argument that holds one text or several, each of which may hold commas."""

MOST_DRAWS = 1_000_000
MOST_CHECKS = 100_000


def as_names(value: NameList) -> tuple[str, ...]:
    """A list, or one comma-separated text."""
    if isinstance(value, str | int | float):
        value = split_list(str(value))
    if value is None:
        return ()
    names = (str(part).strip() for part in value)
    return tuple(name for name in names if name)


def as_texts(value: Any) -> tuple[str, ...]:
    """One text or several, which may hold commas. A mapping stands for `key=value` texts."""
    if isinstance(value, Mapping):
        return tuple(f"{key}={part}" for key, part in value.items())
    if isinstance(value, str | Number):
        return (str(value),)
    return tuple(value or ())


def as_points(value: Any) -> tuple[str, ...]:
    """One point or several, each as `age=40,sex=1` or as a mapping."""
    points = [value] if isinstance(value, str | Mapping) else value or ()
    return tuple(",".join(as_texts(point)) for point in points)


def _as_missing(value: Any) -> tuple[str, ...]:
    """Texts such as `COLUMN=7,9`, values alone, or a mapping from columns to their values."""
    if isinstance(value, Mapping):
        return tuple(f"{key}={','.join(_as_missing(part))}" for key, part in value.items())
    if isinstance(value, str | Number):
        value = [value]
    return as_names(value)


def _as_scale(value: Any) -> Any:
    """Surveys' guides give it as a fraction, such as 4/80."""
    if not isinstance(value, str):
        return value
    try:
        above, slash, below = value.partition("/")
        return float(Fraction(above.strip()) / Fraction(below.strip() if slash else 1))
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f"--replicate-scale {value} is not a number. Write it as 0.05 or 4/80."
        ) from None


def _as_label(value: Any) -> Any:
    """A value of a column, which may be given as a number."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value) if isinstance(value, Number) else value


Names = Annotated[tuple[str, ...], BeforeValidator(as_names)]
Texts = Annotated[tuple[str, ...], BeforeValidator(as_texts)]
_Scale = Annotated[float, Field(gt=0), BeforeValidator(_as_scale)]


class Reading(Options):
    """How to read a file, and which of its rows to keep."""

    counts: str | None = option(
        None, "A column that says how many observations each row stands for.", "COLUMN"
    )
    weights: str | None = option(None, "A column of survey weights.", "COLUMN")
    where: Texts = option(
        (),
        "Keep only the rows that pass this comparison, such as age>=18. It may use = != < <= > "
        "and >=. If there are several, all must hold.",
        "COLUMN=VALUE",
        repeatable=True,
    )
    missing_values: Annotated[tuple[str, ...], BeforeValidator(_as_missing)] = option(
        (),
        "Codes that stand for a missing value, such as income=7,9. Codes without a column are "
        "those of the outcome.",
        "COLUMN=7,9",
        repeatable=True,
    )
    encoding: str | None = option(None, "The encoding of a text file, if it is ambiguous.", "NAME")
    delimiter: str | None = option(None, "The character between a text file's fields.", "CHAR")
    decimal: str | None = option(None, "The decimal mark: a point or a comma.", "CHAR")
    sheet: str | None = option(
        None, "The sheet of a workbook, or the part of a zip or R file.", "NAME"
    )

    def request(self, **columns: Any) -> Request:
        """What to ask of the reader: these options, and the `columns` by role."""
        known = {name: value for name, value in self if name in Request.__dataclass_fields__}
        return Request(**(known | columns))


class Settings(Reading):
    """The options of every analysis. A problem adds its columns in a subclass."""

    outcomes: Names = option(
        (), "Several outcomes, each of which gets an analysis of its own in one table.", "A,B"
    )
    by: str | None = option(
        None, "Analyse the rows with each value of this column separately, in one table.", "COLUMN"
    )
    control: Annotated[str | None, BeforeValidator(_as_label)] = option(
        None,
        "The value of the treatment that marks the control arm. Each other arm is compared with "
        "it, in one table.",
        "VALUE",
    )
    categorical: Names = option((), "Columns of numbers that are codes for categories.", "A,B")
    continuous: Names = option((), "Columns that are quantities, and not categories.", "A,B")
    cluster: str | None = option(
        None,
        "The column of clusters, or of a survey's primary units. Regions then allow for "
        "dependence within each.",
        "COLUMN",
    )
    strata: str | None = option(
        None, "The strata in which a survey was sampled. Clusters are nested in them.", "COLUMN"
    )
    replicate_weights: Names = option(
        (), "A survey's replicate weights, such as rw*. They take the place of resamples.", "A,B"
    )
    replicate_scale: _Scale | None = option(
        None, "The factor in the replicate weights' variance, such as 4/80.", "C"
    )
    regions: Names | None = option(
        None,
        "The confidence regions to compute: hausdorff, horowitz-manski, imbens-manski, woutersen, "
        "woutersen-bootstrap, stoye, jackknife, one of the estimator's own, or recommended. The "
        "default is the problem's usual region and the recommended one.",
        "A,B",
    )
    level: Annotated[float, Field(ge=0.5, lt=1)] = option(
        0.95, "The confidence level of the regions."
    )
    bootstrap: Annotated[Whole, Field(ge=0, le=MOST_DRAWS)] = option(
        1000, "The number of bootstrap draws. With 0, regions that need them are left out.", "N"
    )
    check: Annotated[Whole, Field(ge=0, le=MOST_CHECKS)] = option(
        0,
        "Simulate so many samples like this one, and report how often each region covers. "
        "500 is a good number.",
        "N",
    )
    seed: Annotated[Whole, Field(ge=0)] = option(0, "The seed of all random numbers.", "N")
    jobs: int | None = option(
        None, "The number of cores that long work may use. The default is all of them.", "N"
    )
    progress: bool = option(True, "Whether long work shows its progress.", python_only=True)

    _subsets: tuple[Subset, ...] = PrivateAttr(())
    _contrast: Contrast | None = PrivateAttr(None)

    def restricted(self, subsets: tuple[Subset, ...], contrast: Contrast | None) -> Self:
        """These settings for one subgroup of `by`, and for one arm against the `control`."""
        copy = self.model_copy()
        copy._subsets = subsets
        copy._contrast = contrast
        return copy

    def request(self, **columns: Any) -> Request:
        """What to ask of the reader, within this analysis's subgroup and arms."""
        return super().request(subsets=self._subsets, contrast=self._contrast, **columns)

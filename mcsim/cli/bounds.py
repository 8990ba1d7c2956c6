import logging
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from mcsim.cli.shared_options import DataFile, analysing, reading, taking, text
from mcsim.errors import InputError

app = typer.Typer(
    help="Estimate bounds on your own data.", no_args_is_help=True, rich_markup_mode=None
)

Points = Annotated[list[str] | None, text("Also report this point. Repeatable.", "A=1,B=2")]


@app.command()
@taking(analysing, reading)
def ate(
    file: DataFile,
    outcome: Annotated[str, text("Binary, or COLUMN=VALUE for the value that counts as 1.")],
    treatment: Annotated[str, text("Binary, or COLUMN=VALUE.")],
    instruments: Annotated[str, text("One or more.", "A,B")],
    estimator: Annotated[
        str | None, text("raw, smoothed, qmle, local-qmle or shrunk-qmle.", "NAME")
    ] = None,
    bounds: Annotated[
        str, Option(help="chesher, shaikh-vytlacil, chesher-mts, bsv, manski or balke-pearl.")
    ] = "chesher",
    sign: Annotated[str, Option(help="estimated, positive, negative or either.")] = "estimated",
    copula: Annotated[str | None, text("gaussian, frank, joe, clayton or gumbel.", "NAME")] = None,
    rotation: Annotated[int | None, text("Of joe, clayton or gumbel.", "0|180")] = None,
    margins: Annotated[str | None, text("probit or logit.", "NAME")] = None,
    refit: Annotated[str | None, text("Of a bootstrap draw: full or one-step.", "NAME")] = None,
    linear: Annotated[str | None, text("Categories that enter a model as numbers.", "A,B")] = None,
    bandwidths: Annotated[str | None, text("In place of cross-validation.", "A=0.2,B=1")] = None,
    strict: Annotated[bool, Option("--strict", help="raw fails a cell on any zero count.")] = False,
    at: Points = None,
    grid_rows: Annotated[int | None, text("Rows behind a gridded average (200).", "N")] = None,
    grid_instruments: Annotated[
        int | None, text("Instrument vectors of the grid (10).", "N")
    ] = None,
    **options: Any,
) -> None:
    """The average effect of a binary treatment on a binary outcome."""
    _print(_analyse("ate_bounds", locals()), options)


@app.command("imperfect-iv")
@taking(analysing, reading)
def imperfect_iv(
    file: DataFile,
    outcome: Annotated[str, text("A number.")],
    regressor: Annotated[str, text("The endogenous one.")],
    instruments: Annotated[str, text("Each correlated with the error as the regressor is.", "A,B")],
    endogeneity: Annotated[str, Option(help="positive or negative.")] = "positive",
    less_endogenous: Annotated[
        bool, Option(help="Assume no instrument is more endogenous than the regressor.")
    ] = True,
    better: Annotated[str | None, text("The better of two instruments; adds their pair.")] = None,
    pair_weight: Annotated[float | None, text("The pair's weight on the other one.", "G")] = None,
    **options: Any,
) -> None:
    """A linear coefficient, with instruments that may be endogenous (Nevo and Rosen)."""
    _print(_analyse("imperfect_iv_bounds", locals()), options)


@app.command()
@taking(analysing, reading)
def regression(
    file: DataFile,
    outcome: Annotated[str | None, text("An outcome with missing values.")] = None,
    range: Annotated[str | None, text("Where the outcome can lie.", "LO,HI")] = None,
    lower: Annotated[str | None, text("The low end of an interval outcome.")] = None,
    upper: Annotated[str | None, text("Its high end.")] = None,
    missing_values: Annotated[str | None, text("Outcomes that count as missing.", "A,B")] = None,
    link: Annotated[str, Option(help="identity, log or logit.")] = "identity",
    instruments: Annotated[str | None, text("All, unless --endogenous is given.", "A,B")] = None,
    endogenous: Annotated[str | None, text("The other covariates are instruments.", "A,B")] = None,
    contrasts: Annotated[
        list[str] | None, Option("--contrast", metavar="'A - 2*B'", help="Repeatable.")
    ] = None,
    at: Points = None,
    completion: Annotated[
        tuple[str, str, Path] | None,
        text("Save the outcomes that attain a bound.", "TARGET lower|upper FILE"),
    ] = None,
    **options: Any,
) -> None:
    """A regression with missing or interval outcomes (Stoye)."""
    arguments = {name: value for name, value in locals().items() if name != "completion"}
    if completion and completion[2].resolve() == file.resolve():
        raise InputError(f"--completion would overwrite the data in {file}. Choose another file.")
    result = _analyse("regression_bounds", arguments)
    if completion:
        from mcsim.store.tables import write_table

        write_table(completion[2], result.completion(*completion[:2]))
    _print(result, options)


def _analyse(function: str, arguments: dict[str, Any]) -> Any:
    """Call the public function, whose arguments are the command's."""
    import mcsim
    from mcsim.analysis.result import check_format
    from mcsim.plotting import check_figure_path

    own = {name: value for name, value in arguments.items() if name != "options"}
    keys = own | arguments["options"]
    check_format(keys.pop("format"))
    if plot := keys.pop("plot"):
        check_figure_path(plot)
    return getattr(mcsim, function)(keys.pop("file"), **keys)


def _print(result: Any, options: dict[str, Any]) -> None:
    print(result.report(options["format"]), end="", flush=True)
    for warning in result.warnings:
        logging.getLogger("mcsim").warning("%s", warning)
    if options["plot"]:
        result.plot(options["plot"])

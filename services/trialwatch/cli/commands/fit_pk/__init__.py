"""Fit a population pharmacokinetic model to a data set in NONMEM's layout.

The file needs the columns ID, TIME, AMT and DV. No starting values are needed. It exits with 1, and gives no estimate,
if the model does not converge or is not identified.
"""

from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from trialwatch.analysis.population.fitting import fit_and_check
from trialwatch.analysis.population.reporting import result_of
from trialwatch.analysis.population.specifying import specification_of
from trialwatch.cli.commands.fit_pk import settings
from trialwatch.cli.commands.fit_pk.report import deliver
from trialwatch.cli.commands.fit_pk.settings import Several
from trialwatch.cli.commands.fit_pk.units import in_units
from trialwatch.cli.files import at_most, check_writable
from trialwatch.cli.options import AsJson, DatePattern, Decimal, Encoding
from trialwatch.cli.output import Failed, blaming, complain
from trialwatch.cli.progress_line import showing_progress
from trialwatch.edc.nonmem import Reading, read_data_set
from trialwatch.edc.nonmem.options import Scale
from trialwatch.protocol import limits
from trialwatch.protocol.analyses.population_model import BelowLimit, Compartments, Elimination, ResidualError
from trialwatch.stats.fitting import NotEstimable


def command(
    file: Annotated[Path, Argument(help="Delimited text, or a workbook.")],
    model: Annotated[Compartments, Option(help="The compartments.")] = "one_compartment",
    elimination: Annotated[Elimination, Option(help="How the drug leaves.")] = "linear",
    random: Annotated[
        Several, Option(metavar="NAMES", help="What varies between participants.  [default: clearance and volume]")
    ] = None,
    correlated: Annotated[bool, Option("--correlated", help="Estimate the correlations between those.")] = False,
    error: Annotated[ResidualError, Option(help="The residual error.")] = "proportional",
    effect: Annotated[
        Several, Option(metavar="cl:WT[=0.75][@70]", help="A covariate's power, with a fixed exponent and a reference.")
    ] = None,
    factor: Annotated[Several, Option(metavar="cl:SEX[@F]", help="A category's effect, and a reference level.")] = None,
    fix: Annotated[Several, Option(metavar="NAME=VALUE", help="A typical value that is not estimated.")] = None,
    start: Annotated[Several, Option(metavar="NAME=VALUE", help="A starting value.")] = None,
    below_limit: Annotated[BelowLimit, Option(help="How samples below the limit count.")] = "likelihood",
    lloq: Annotated[float | None, Option(help="The limit of quantification, for rows that give none.")] = None,
    route: Annotated[
        Literal["oral", "extravascular", "iv"] | None, Option(help="For a file that does not show it.")
    ] = None,
    dv: Annotated[Scale | None, Option(help="The scale that DV is on.")] = None,
    units: Annotated[
        Several, Option(metavar="TIME=h,AMT=mg,DV=ng/mL", help="With these, volumes are in litres.")
    ] = None,
    column: Annotated[Several, Option(metavar="DV=CONC", help="Read a column under NONMEM's name.")] = None,
    drop: Annotated[Several, Option(metavar="COLUMNS", help="Do not read these columns.")] = None,
    ignore: Annotated[Several, Option(metavar="COLUMN=VALUES", help="Leave out the rows with these values.")] = None,
    first_covariates: Annotated[
        bool, Option("--first-covariates", help="Use the first value of a covariate that changes.")
    ] = False,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="Also write the report, with its plots.")] = None,
    as_json: AsJson = False,
    encoding: Encoding = None,
    dates: DatePattern = None,
    decimal: Decimal = None,
) -> None:
    chosen = settings.model_of(
        model=model,
        elimination=elimination,
        correlated=correlated,
        error=error,
        below_limit=below_limit,
        random=random,
        powers=effect,
        factors=factor,
        fixed=fix,
        start=start,
    )
    reading = Reading(
        route=None if route is None else "intravenous" if route == "iv" else "extravascular",
        scale=dv,
        limit=settings.limit_of(lloq),
        needs_limits=below_limit == "likelihood",
        is_linear=elimination == "linear",
        columns=settings.pairs("--column", column),
        drop=settings.items(drop),
        ignore=settings.exclusions(ignore),
        covariates=chosen.covariates,
        categories=[it.covariate for it in chosen.effects if it.kind == "factor"],
        first_covariates=first_covariates,
        encoding=encoding,
        dates=dates,
        decimal=decimal,
    )
    with blaming(file):
        content = at_most(file, limits.FILE_BYTES)
        data = read_data_set(content, reading)
    population, named_units, dose_scale = in_units(data, settings.pairs("--units", units))
    settings.check(chosen, population)
    if out:
        with blaming(out):
            out.mkdir(mode=0o700, parents=True, exist_ok=True)
        check_writable(out / "report.html")
    # Before a long fit, and whether or not it succeeds.
    for note in (*(f"Warning: {it}" for it in data.warnings), *data.notes):
        complain(f"{file}: {note}")
    try:
        with showing_progress("Fitting", also_in_a_log=True) as tell:
            fitted = fit_and_check(specification_of(chosen, population, dose_scale=dose_scale), population, tell)
    except NotEstimable as failure:
        raise Failed(f"no estimate is given. {failure}") from None
    result = result_of(fitted, named_units, data.left_out).warned(data.warnings)
    result = replace(result, values={**result.values, "model": chosen.model_dump(), "notes": data.notes})
    deliver(result, data.notes, file.name, sha256(content).hexdigest(), out, as_json=as_json)

"""Work out how many participants a trial needs."""

from typing import Annotated, Literal

import typer
from typer import Option

from trialwatch.cli.commands.sample_size.plan import Plan, numbers, planned
from trialwatch.cli.commands.sample_size.report import report_events, report_participants
from trialwatch.cli.commands.sample_size.simon import simon
from trialwatch.protocol.problems import InvalidInput
from trialwatch.stats.sample_size import (
    chance_of_event,
    events_total,
    margin_total,
    means_total,
    ordinal_total,
    proportions_total,
)

_MOST_LEVELS = 1000

Better = Annotated[Literal["higher", "lower"] | None, Option(help="Which way is better. A margin needs it.")]
Difference = Annotated[float | None, Option(help="For non-inferiority: how much worse is tolerated, above 0.")]
Months = Annotated[float | None, Option(metavar="MONTHS", help="For the number of participants.")]

command = typer.Typer(no_args_is_help=True)


@command.command()
@planned
def ordinal(
    plan: Plan,
    odds_ratio: Annotated[float, Option(help="The common odds ratio of a better outcome.")],
    control: Annotated[
        str | None, Option(metavar="SHARES", help="The control arm's share at each level, best first: 0.2,0.3,0.5.")
    ] = None,
    pooled: Annotated[str | None, Option(metavar="SHARES", help="Or the shares over both arms together.")] = None,
    levels: Annotated[int | None, Option(help="Or this many levels, equally likely over both arms together.")] = None,
) -> None:
    """For an ordered outcome, by Whitehead's formula."""
    plan.refuse_clusters_with("an ordered outcome")
    if [control, pooled, levels].count(None) != 2:
        raise InvalidInput("give one of --control, --pooled and --levels, to say how outcomes are spread")
    if levels is not None and not 2 <= levels <= _MOST_LEVELS:
        raise InvalidInput(f"--levels: should be from 2 to {_MOST_LEVELS}")
    if levels is not None:
        shares = [1 / levels] * levels
    else:
        shares = numbers("--pooled", pooled) if pooled is not None else numbers("--control", control or "")
    method = f"Whitehead's formula for {len(shares)} ordered levels and a common odds ratio of {odds_ratio:g}"
    report_participants(method, lambda aim: ordinal_total(shares, odds_ratio, aim, pooled=control is None), plan)


@command.command()
@planned
def proportions(
    plan: Plan,
    treated: Annotated[float, Option(help="The rate expected on treatment, such as 0.45.")],
    control: Annotated[float, Option(help="The rate expected on control.")],
    margin_difference: Difference = None,
    margin_ratio: Annotated[float | None, Option(help="Or the worst tolerated ratio of treated to control.")] = None,
    better: Better = None,
) -> None:
    """For a binary outcome, by the pooled z test, or by Farrington and Manning's against a margin."""
    rates = f"{treated:g} on treatment against {control:g} on control"
    if margin_ratio is not None and margin_difference is not None:
        raise InvalidInput("give --margin-difference or --margin-ratio, not both")
    if margin_ratio is not None:
        plan.refuse_clusters_with("--margin-ratio")
        null, ratio = _ratio_margin("--margin-ratio", margin_ratio, better, plan), True
    elif margin_difference is not None:
        null, ratio = _difference_margin(margin_difference, better, plan), False
    else:
        report_participants(f"The pooled z test of {rates}", lambda aim: proportions_total(treated, control, aim), plan)
        return
    scale = "ratio" if ratio else "difference"
    if min(treated, control) > 0 and max(treated, control) < 1:
        _require_within(treated / control if ratio else treated - control, null, better)
    method = f"Farrington and Manning's test of {rates}, to rule out a {scale} of {null:g}"
    report_participants(method, lambda aim: margin_total(treated, control, null, aim, ratio=ratio), plan)


@command.command()
@planned
def means(
    plan: Plan,
    difference: Annotated[float, Option(help="The mean expected on treatment, less that on control.")],
    sd: Annotated[float, Option(help="The standard deviation within an arm.")],
    correlation: Annotated[float | None, Option(help="For ANCOVA: that of the outcome with its baseline.")] = None,
    margin_difference: Difference = None,
    better: Better = None,
) -> None:
    """For a continuous outcome, by the t test or by ANCOVA."""
    if correlation is not None:
        plan.refuse_clusters_with("--correlation")
    test = "The t test" if correlation is None else f"ANCOVA, at a correlation of {correlation:g},"
    method, null = f"{test} of a difference of {difference:g} with a standard deviation of {sd:g}", 0.0
    if margin_difference is not None:
        null = _difference_margin(margin_difference, better, plan)
        _require_within(difference, null, better)
        method += f", to rule out a difference of {null:g}"
    report_participants(method, lambda aim: means_total(difference - null, sd, aim, correlation=correlation), plan)


@command.command()
@planned
def events(
    plan: Plan,
    hazard_ratio: Annotated[float, Option(help="The hazard expected on treatment, over that on control.")],
    margin_hazard_ratio: Annotated[float | None, Option(help="For non-inferiority: the worst tolerated.")] = None,
    better: Annotated[Literal["longer", "shorter"], Option(help="Which time to the event is better.")] = "longer",
    control_median: Months = None,
    accrual: Months = None,
    follow_up: Annotated[float | None, Option(metavar="MONTHS", help="After the last enrolment.")] = None,
    dropout: Annotated[float, Option(help="The share who drop out in 12 months, such as 0.05.")] = 0,
) -> None:
    """For a time to event, by Schoenfeld's formula."""
    plan.refuse_clusters_with("a time to event")
    method, null = f"Schoenfeld's formula for a hazard ratio of {hazard_ratio:g}", 1.0
    if margin_hazard_ratio is not None:
        null = _ratio_margin("--margin-hazard-ratio", margin_hazard_ratio, better, plan)
        _require_within(hazard_ratio, null, better)
        method += f", to rule out one of {null:g}"
    events_total(hazard_ratio, null, plan.aim)  # refuses a ratio that would give no chance of an event either
    risks = []
    if control_median is not None and accrual is not None and follow_up is not None:
        risks = [chance_of_event(control_median / it, accrual, follow_up, dropout) for it in (hazard_ratio, 1)]
    elif (control_median, accrual, follow_up) != (None, None, None) or dropout or plan.loss:
        raise InvalidInput("for the number of participants, give all of --control-median, --accrual and --follow-up")
    report_events(method, lambda aim: events_total(hazard_ratio, null, aim), plan, risks)


command.command()(simon)


def _difference_margin(tolerated: float, better: str | None, plan: Plan) -> float:
    """Treated less control, at the margin."""
    if not tolerated > 0:
        raise InvalidInput("--margin-difference: should be above 0; it is how much worse is tolerated")
    return -tolerated if _rises(better, plan) else tolerated


def _ratio_margin(option: str, ratio: float, better: str | None, plan: Plan) -> float:
    rises = _rises(better, plan)
    if not (0 < ratio < 1 if rises else ratio > 1):
        side = "between 0 and 1, as in 0.8" if rises else "above 1, as in 1.25"
        raise InvalidInput(f"{option}: is treated over control, so when {better} is better it should be {side}")
    return ratio


def _rises(better: str | None, plan: Plan) -> bool:
    """Whether a better treatment has a higher rate, mean or hazard."""
    if better is None:
        raise InvalidInput("a margin needs a direction; add --better higher or --better lower")
    if plan.sided != 1:
        raise InvalidInput("a margin needs a one-sided test; give --sided 1, and halve a two-sided --alpha")
    return better in ("higher", "shorter")


def _require_within(expected: float, null: float, better: str | None) -> None:
    gain = expected - null if better in ("higher", "shorter") else null - expected
    if not gain > 1e-9:
        raise InvalidInput(
            f"the effect expected, {expected:g}, is no better than the margin, {null:g}, so no size would show "
            "non-inferiority; check both, and --better"
        )

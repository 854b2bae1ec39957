"""The commands for planning a trial. Each imports its work when it runs, so that `--help` stays quick."""

from typing import Annotated

import typer
from typer import Option

app = typer.Typer()
sample_size = typer.Typer(help="Work out how many participants two arms need.", no_args_is_help=True)
app.add_typer(sample_size, name="sample-size")

Alpha = Annotated[float, Option(help="The type I error, over both sides if there are two.")]
Sided = Annotated[int, Option(help="1 or 2.")]
Power = Annotated[float, Option(help="Such as 0.9.")]
Ratio = Annotated[float, Option(help="How many are treated for each control.")]
Loss = Annotated[float, Option(help="The share who will give no outcome, such as 0.06.")]
Looks = Annotated[
    str | None, Option(metavar="N|LIST", help="How many equally spaced looks, or where they fall, as in 0.5,0.75,1.")
]
Boundary = Annotated[
    str | None, Option(metavar="FAMILY", help="The efficacy bounds, such as obrien_fleming or spending_pocock.")
]
Parameter = Annotated[float | None, Option(help="The family's parameter, if it has one.")]
Futility = Annotated[str | None, Option(metavar="FAMILY", help="A spending family for futility bounds.")]
Binding = Annotated[bool, Option("--binding", help="The futility bounds bind.")]
AsJson = Annotated[bool, Option("--json", help="Print the figures as JSON.")]


@sample_size.command()
def ordinal(
    odds_ratio: Annotated[float, Option(help="The common odds ratio of a better outcome.")],
    alpha: Alpha,
    sided: Sided,
    power: Power,
    control: Annotated[
        str | None, Option(metavar="SHARES", help="The control arm's share at each level, best first: 0.2,0.3,0.5.")
    ] = None,
    pooled: Annotated[str | None, Option(metavar="SHARES", help="Or the shares over both arms together.")] = None,
    levels: Annotated[int | None, Option(help="Or this many levels, equally likely over both arms together.")] = None,
    ratio: Ratio = 1,
    loss: Loss = 0,
    looks: Looks = None,
    boundary: Boundary = None,
    parameter: Parameter = None,
    futility: Futility = None,
    futility_parameter: Parameter = None,
    binding: Binding = False,
    as_json: AsJson = False,
) -> None:
    """For an ordered outcome, by Whitehead's formula."""
    from trialwatch.cli.sizing import Plan, size_for_ordinal

    plan = Plan(alpha, sided, power, ratio, loss, looks, boundary, parameter, futility, futility_parameter, binding)
    size_for_ordinal(odds_ratio, control, pooled, levels, plan, as_json=as_json)


@sample_size.command()
def proportions(
    treated: Annotated[float, Option(help="The rate expected on treatment, such as 0.45.")],
    control: Annotated[float, Option(help="The rate expected on control.")],
    alpha: Alpha,
    sided: Sided,
    power: Power,
    ratio: Ratio = 1,
    loss: Loss = 0,
    looks: Looks = None,
    boundary: Boundary = None,
    parameter: Parameter = None,
    futility: Futility = None,
    futility_parameter: Parameter = None,
    binding: Binding = False,
    as_json: AsJson = False,
) -> None:
    """For a binary outcome, by the pooled z test."""
    from trialwatch.cli.sizing import Plan, size_for_proportions

    plan = Plan(alpha, sided, power, ratio, loss, looks, boundary, parameter, futility, futility_parameter, binding)
    size_for_proportions(treated, control, plan, as_json=as_json)

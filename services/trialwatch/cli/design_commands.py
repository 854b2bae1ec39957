"""The commands for planning a trial."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from trialwatch.cli.options import ProtocolName, Scenarios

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


@app.command()
def simulate(
    protocol: ProtocolName,
    scenarios: Scenarios = None,
    trials: Annotated[
        int | None, Option(min=1, help="How many of each scenario.  [default: 10,000, or 1,000 with arms]")
    ] = None,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same figures, however they are shared out.")] = 1,
    only: Annotated[list[str] | None, Option(metavar="NAME", help="Play only this scenario. May be repeated.")] = None,
    jobs: Annotated[int, Option(min=1, max=256, help="How many cores to use.")] = 1,
    workers: Annotated[bool, Option("--workers", help="Use the Celery workers on TRIALWATCH_REDIS_URL.")] = False,
    as_json: AsJson = False,
    html: Annotated[Path | None, Option(metavar="FILE", help="Also write a report with plots.")] = None,
    one_trial: Annotated[
        Path | None, Option(metavar="FILE", help="Instead, write one simulated trial of the first scenario as events.")
    ] = None,
) -> None:
    """Find a protocol's operating characteristics."""
    from trialwatch.cli.simulating import simulate_protocol, write_one_trial

    if one_trial:
        if trials or as_json or html or workers or len(only or ()) > 1:
            raise typer.BadParameter(
                "it writes events of one scenario, and takes only --seed and one --only", param_hint="--one-trial"
            )
        write_one_trial(protocol, scenarios, one_trial, seed=seed, scenario=only[0] if only else None)
        return
    simulate_protocol(
        protocol,
        scenarios,
        trials=trials,
        seed=seed,
        only=only or [],
        jobs=jobs,
        workers=workers,
        as_json=as_json,
        html=html,
    )


@app.command()
def calibrate(
    protocol: ProtocolName,
    rule: Annotated[str, Option(metavar="NAME", help="The rule whose cut-offs are searched.")],
    null: Annotated[str, Option(metavar="NAME", help="The scenario in which a finding is an error.")],
    alternative: Annotated[str, Option(metavar="NAME", help="The scenario in which a finding is right.")],
    alpha: Annotated[float, Option(help="The largest chance of a finding under the null, such as 0.025.")],
    power: Annotated[float, Option(help="The least chance of a finding under the alternative, such as 0.8.")],
    scenarios: Scenarios = None,
    cutoff: Annotated[str | None, Option(metavar="KEY", help="Which cut-off, if a dose rule has two.")] = None,
    together: Annotated[bool, Option("--together", help="Let the other rules stop the trial too.")] = False,
    trials: Annotated[int, Option(min=1, help="How many of each scenario, at each setting.")] = 10_000,
    seed: Annotated[int, Option(min=0, help="The search uses this seed, and its confirmation the next.")] = 1,
    jobs: Annotated[int, Option(min=1, max=256, help="How many cores to use.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Search a rule's cut-offs for an error rate and a power.

    Exits 1 if no setting meets the targets, or if fresh trials do not confirm it.
    """
    from trialwatch.cli.calibrating import calibrate_rule

    aim = {"rule": rule, "cutoff": cutoff, "null": null, "alternative": alternative, "alpha": alpha, "power": power}
    if not calibrate_rule(
        protocol, scenarios, **aim, together=together, trials=trials, seed=seed, jobs=jobs, as_json=as_json
    ):
        raise typer.Exit(1)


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

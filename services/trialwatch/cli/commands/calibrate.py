"""Search a rule's cut-offs for an error rate and a power.

Exits 1 if no setting meets the targets, or if fresh trials do not confirm it.
"""

import json
from typing import Annotated

import typer
from typer import Option

from trialwatch.cli.files import protocol_at, scenarios_at
from trialwatch.cli.options import AsJson, Jobs, ProtocolName, Scenarios
from trialwatch.cli.output import blaming, complain, minding_killed_processes, say, say_table
from trialwatch.cli.progress_line import showing_progress
from trialwatch.simulation.calibration import Calibration, Candidate, Chance, calibrate
from trialwatch.simulation.scenarios import written_scenarios

_WHOLE_TRIAL = {
    "familywise_error": "Family-wise error, under the null scenario",
    "power_any": "Power to reject any false null, under the alternative",
    "power_all": "Power to reject every false null, under the alternative",
}


def command(
    protocol: ProtocolName,
    rule: Annotated[str, Option(metavar="NAME", help="The rule whose cut-offs are searched.")],
    null: Annotated[str, Option(metavar="NAME", help="The scenario of the null hypothesis.")],
    alternative: Annotated[str, Option(metavar="NAME", help="The scenario of the alternative hypothesis.")],
    alpha: Annotated[float, Option(help="The highest type I error rate allowed, such as 0.025.")],
    power: Annotated[float, Option(help="The lowest power allowed, such as 0.8.")],
    scenarios: Scenarios = None,
    cutoff: Annotated[str | None, Option(metavar="KEY", help="Which cut-off, if a dose rule has two.")] = None,
    together: Annotated[bool, Option("--together", help="Let the other rules stop the trial too.")] = False,
    trials: Annotated[int, Option(min=1, help="Trials for each scenario, at each setting.")] = 10_000,
    seed: Annotated[int, Option(min=0, help="The search uses this seed, and its confirmation the next.")] = 1,
    jobs: Jobs = 1,
    as_json: AsJson = False,
) -> None:
    loaded = protocol_at(protocol)
    path, written = scenarios_at(scenarios, protocol)
    with blaming(path):
        written_scenarios(written, loaded)
    with minding_killed_processes(), showing_progress("Calibrating", also_in_a_log=True) as tell:

        def progress(simulation: int, done: int) -> None:
            tell(f"simulation {simulation}, {done:,} of {trials:,} trials")

        found = calibrate(
            loaded,
            written,
            rule=rule,
            cutoff=cutoff,
            null=null,
            alternative=alternative,
            alpha=alpha,
            power=power,
            together=together,
            trials=trials,
            seed=seed,
            jobs=jobs,
            progress=progress,
        )
    for warning in found.warnings:
        complain(f"warning: {warning}")
    if as_json:
        print(json.dumps(found.as_json(), indent=1, allow_nan=False))
    else:
        _say(found)
    if not found.succeeded:
        raise typer.Exit(1)


def _say(found: Calibration) -> None:
    company = "with the other rules acting" if found.together else "acting alone"
    chance = f"chance that rule {found.rule} {found.finding}, {company}"
    say(f"The exact {chance}." if found.exact else f"The simulated {chance}, with its Monte Carlo error.")
    say(f"The error rate is under '{found.null}', and the power under '{found.alternative}'.")
    if not found.exact:
        say(f"Each figure is from {found.trials:,} trials.")
    say()
    header, *rows = (
        [*row[:-3], *row[-2:]] if found.exact else row
        for row in (["", *found.as_written.cutoffs, "seed", "error rate", "power"], *_rows(found))
    )
    say_table(header, rows, indent=2)
    say()
    say(_conclusion(found))
    if found.chosen and found.succeeded:
        say(_advice(found, found.chosen))
    if found.whole_trial:
        say()
        say("With the chosen cut-offs and every rule acting, on fresh trials:")
        for key, figure in found.whole_trial.items():
            say(f"{_WHOLE_TRIAL[key]}: {_with_error(figure, found)}", indent=2)
    say()
    say("Assumed:")
    for sentence in (*found.warnings, *found.assumptions):
        say(sentence, indent=2)


def _rows(found: Calibration) -> list[list[str]]:
    def row(label: str, candidate: Candidate, seed: int = found.seed) -> list[str]:
        chances = (_with_error(it, found) for it in (candidate.error_rate, candidate.power))
        return [label, *("none" if it is None else str(it) for it in candidate.cutoffs.values()), str(seed), *chances]

    alpha, power, blanks = found.targets.alpha, found.targets.power, [""] * (len(found.as_written.cutoffs) + 1)
    rows = [["target", *blanks, f"at most {alpha:g}", f"at least {power:g}"], row("as written", found.as_written)]
    for it in found.candidates:
        if not found.targets.met_by(it) and not (found.exact and found.chosen):
            rows.append(row("too weak" if it.error_rate.value <= alpha else "strictest", it))
    if found.chosen and found.confirmation:
        rows.append(row("chosen", found.chosen))
        if not found.exact:
            rows.append(row("fresh trials", found.confirmation, found.confirmation_seed))
    return rows


def _with_error(chance: Chance, found: Calibration) -> str:
    """To the last trial, so that a figure that misses a target never seems to equal it."""
    if found.exact:
        return f"{chance.value:.6f}"
    places = len(str(found.trials - 1))
    return f"{chance.value:.{places}f} ± {chance.monte_carlo_error:.{places}f}"


def _conclusion(found: Calibration) -> str:
    match found.outcome:
        case "met":
            return f"Both targets are met{'' if found.exact else ', in the search and on fresh trials'}."
        case "met_within_error":
            return (
                "Both targets are met in the search. Fresh trials miss by less than two Monte Carlo errors, "
                "so the choice is close; more --trials would settle it."
            )
        case "not_confirmed":
            return (
                "NOT CONFIRMED: fresh trials miss a target by more than two Monte Carlo errors. "
                "Do not use these cut-offs; search again with more --trials."
            )
    holding = [it.power for it in found.candidates if it.error_rate.value <= found.targets.alpha]
    if not holding:
        return "THE TARGETS CANNOT BE MET: even the strictest cut-offs searched do not hold the error rate."
    best = max(holding, key=lambda it: it.value)
    return (
        "THE TARGETS CANNOT BE MET: of the cut-offs searched that hold the error rate, the best has a power of "
        f"{_with_error(best, found)}. Plan a larger trial, or relax a target."
    )


def _advice(found: Calibration, chosen: Candidate) -> str:
    changes = [
        f"remove `{key}`" if value is None else f"set `{key}` to {value}"
        for key, value in chosen.cutoffs.items()
        if value != found.as_written.cutoffs[key]
    ]
    if not changes:
        return f"Keep rule {found.rule} as it is written."
    if found.targets.met_by(found.as_written):
        return f"Rule {found.rule} meets them as it is written. To use more of the error rate, {' and '.join(changes)}."
    return f"In rule {found.rule}, {' and '.join(changes)}."

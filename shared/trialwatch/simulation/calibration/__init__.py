"""Searches a rule's cut-offs for an error rate and a power, by simulating the protocol with each."""

from collections.abc import Callable
from functools import partial
from math import ceil

from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput, Problem, not_among, refuse_if_any
from trialwatch.rules.registry import KINDS
from trialwatch.rules.tuning import Cutoffs, Tunable
from trialwatch.simulation.blind_spots import said_once
from trialwatch.simulation.calibration.exact import ASSUMPTION, plain_rate
from trialwatch.simulation.calibration.findings import finding_for
from trialwatch.simulation.calibration.results import Calibration, Candidate, Chance, Targets
from trialwatch.simulation.calibration.search import narrowed, search
from trialwatch.simulation.calibration.variants import Variants, without_bystanders
from trialwatch.simulation.comparative.needs import claims_in
from trialwatch.simulation.scenarios import Source, written_scenarios
from trialwatch.simulation.study import Characteristics, simulate

__all__ = ["Calibration", "Candidate", "Chance", "calibrate"]

_ERRORS, _POWERS = [("familywise_error",)], [("power", "any"), ("power", "all")]
_FEWEST_EXPECTED = 10  # trials that err, below which a Monte Carlo error means little


def calibrate(
    protocol: Protocol,
    scenarios: Source,
    *,
    rule: str,
    null: str,
    alternative: str,
    alpha: float,
    power: float,
    trials: int,
    seed: int,
    cutoff: str | None = None,
    together: bool = False,
    jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
    fast_path: bool = True,
) -> Calibration:
    """Find the most lenient cut-offs whose error rate under `null` is at most `alpha`, and see if they have `power`.

    `progress` hears which simulation is under way, from 1, and how many of its trials are done. Raises `InvalidInput`.
    """
    targets, choice = _targets(alpha, power, trials), _choice(protocol, rule, cutoff)
    written = {it["name"]: it for it in written_scenarios(scenarios, protocol)}
    _check_scenarios(null, alternative, list(written))
    variants = Variants(protocol if together else without_bystanders(protocol, rule), rule)
    finding = finding_for(protocol.rules[rule], choice)
    played = dict[tuple[str, int, str], Characteristics]()
    rates = {name: rate for name in (null, alternative) if (rate := plain_rate(written[name], protocol, rule))}
    exact = choice.exact if len(rates) == 2 and not (together and len(protocol.rules) > 1) else None

    def figures(scenario: str, seed: int, cutoffs: Cutoffs) -> Characteristics:
        if scenario == null:
            cutoffs = cutoffs | choice.nonbinding
        if (key := (scenario, seed, repr(cutoffs))) not in played:
            variant, source = variants.with_cutoffs(cutoffs), {"scenarios": [written[scenario]]}
            heard = (lambda done, _: progress(len(played) + 1, done)) if progress else None
            (played[key],) = simulate(
                variant, source, trials=trials, seed=seed, jobs=jobs, progress=heard, fast_path=fast_path
            ).scenarios
        return played[key]

    def chance(scenario: str, seed: int, cutoffs: Cutoffs) -> Chance:
        if exact:
            variant = variants.with_cutoffs(cutoffs)
            return Chance(round(exact(variant.rules[rule], variant, rates[scenario]), 12), 0)
        return finding.chance(figures(scenario, seed, cutoffs), rule, together=together)

    def tried(cutoffs: Cutoffs, seed: int) -> Candidate:
        return Candidate(cutoffs, chance(null, seed, cutoffs), chance(alternative, seed, cutoffs))

    as_written = tried(choice.as_written, seed)
    ladders = (narrowed(ladder, variants.allows) for ladder in choice.ladders)
    chances = partial(chance, null, seed), partial(chance, alternative, seed)
    candidates = list(search(ladders, *chances, targets, climb_all=choice.most_powerful))
    chosen = max(filter(targets.met_by, candidates), key=lambda it: it.power.value, default=None)
    if chosen and (chosen.error_rate, chosen.power) == (as_written.error_rate, as_written.power):
        chosen = as_written  # counts move in steps, and an amendment that changes nothing is not worth making
    simulated = {} if exact else {it: figures(it, seed, choice.as_written) for it in (null, alternative)}
    assumptions = [ASSUMPTION] if exact else [str(simulated[null].method), *simulated[null].assumptions]
    if choice.nonbinding:
        assumptions.append("The futility bounds do not bind: the error rate ignores them, and the power obeys them.")
    whole_trial: dict[str, Chance] = {}
    if chosen and not exact and len(claims_in(protocol)) > 1:
        for name, cutoffs, keys in (null, choice.nonbinding, _ERRORS), (alternative, {}, _POWERS):
            whole, source = (
                Variants(protocol, rule).with_cutoffs(chosen.cutoffs | cutoffs),
                {"scenarios": [written[name]]},
            )
            (found,) = simulate(whole, source, trials=trials, seed=seed + 1, jobs=jobs, fast_path=fast_path).scenarios
            for it in (it for it in found.estimates if it.quantity.key in keys):
                whole_trial["_".join(it.quantity.key)] = Chance((it.values[0] or 0) / 100, (it.errors[0] or 0) / 100)
    return Calibration(
        protocol=protocol.id,
        rule=rule,
        finding=finding.words,
        together=together,
        null=null,
        alternative=alternative,
        targets=targets,
        trials=trials,
        seed=seed,
        confirmation_seed=seed + 1,
        as_written=as_written,
        candidates=candidates,
        chosen=chosen,
        confirmation=tried(chosen.cutoffs, seed + 1) if chosen else None,
        assumptions=assumptions,
        warnings=list(said_once({name: it.warnings for name, it in simulated.items()})),
        exact=exact is not None,
        whole_trial=whole_trial,
    )


def _targets(alpha: float, power: float, trials: int) -> Targets:
    for name, value, example in ("alpha", alpha, "0.025 for 2.5%"), ("power", power, "0.8 for 80%"):
        if not isinstance(value, int | float) or not 0 < value < 1:
            raise InvalidInput(f"{name}: should be a probability above 0 and below 1, such as {example}")
    if power <= alpha:
        raise InvalidInput("power: should be above alpha; check whether the two are swapped")
    fewest = ceil(round(_FEWEST_EXPECTED / min(alpha, 1 - power), 6))
    if not isinstance(trials, int) or trials < fewest:
        raise InvalidInput(f"trials: should be a whole number, and at least {fewest:,} to judge these targets")
    return Targets(alpha, power)


def _choice(protocol: Protocol, rule: str, cutoff: str | None) -> Tunable:
    if rule not in protocol.rules:
        raise InvalidInput(f"rule: {not_among(rule, 'a rule', protocol.rules)}")
    settings = protocol.rules[rule]
    if settings.retired:
        raise InvalidInput(f"rule: {rule} is retired, so it never fires; name a rule that is in force")
    tunables = KINDS[settings.kind].tunables
    if not (tunables and (choices := tunables(settings))):
        advice = "compare settings with `trialwatch simulate`"
        raise InvalidInput(f"rule: {rule} is of kind {settings.kind}, which has no cut-off to calibrate; {advice}")
    if cutoff is not None and cutoff not in choices:
        raise InvalidInput(f"cutoff: {not_among(cutoff, f'a cut-off of {rule} that can be searched', choices)}")
    return choices[cutoff or next(iter(choices))]


def _check_scenarios(null: str, alternative: str, names: list[str]) -> None:
    asked = {"null": null, "alternative": alternative}
    refuse_if_any(Problem((key,), not_among(it, "a scenario", names)) for key, it in asked.items() if it not in names)
    if null == alternative:
        raise InvalidInput("alternative: should be another scenario than the null")

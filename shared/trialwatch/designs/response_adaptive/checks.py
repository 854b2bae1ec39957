"""What `check` says of a protocol with response-adaptive allocation."""

from collections.abc import Iterator

from trialwatch.conduct.cautions.planned import efficacy_rules
from trialwatch.designs.response_adaptive.settings import AdaptiveSettings
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import Problem
from trialwatch.protocol_checks.possibilities import most_participants


def warnings(settings: AdaptiveSettings, protocol: Protocol) -> Iterator[Problem]:
    if (most := most_participants(protocol)) and settings.burn_in >= most:
        yield Problem(("burn_in",), f"the weights can never change, because the trial has only {most:,}; lower it")
    if not protocol.is_double_blind:
        yield Problem(
            ("kind",),
            "the trial is not double-blind, so a site that counts the arms that it is given can see them drift "
            "towards the one that is doing better. Use `blinding: double`, or limit the drift with `floor` and `power`",
        )
    elif protocol.kits:
        yield Problem(
            ("kind",),
            "a favoured arm's kits are used sooner, which the pharmacist can see, and a site that runs out is refused. "
            "Keep the pharmacist apart from the sites, and stock every arm for its largest share",
        )
    if settings.count == "when_known" and protocol.timing_of(settings.endpoint).window:
        why = "a yes can count before a no could, which distorts the rate of an arm that has had many newcomers"
        if protocol.endpoints[settings.endpoint].type == "binary":
            yield Problem(("count",), f"{why}; use `at_window_end`")
    for name, rule in efficacy_rules(protocol).items():
        if rule.control and rule.control != settings.control:
            yield Problem(
                ("kind",),
                f"the error rate of rule {name} assumes a fixed ratio, but its control's share follows the results. "
                "That can raise the type I error; measure it with `trialwatch simulate`, and lower alpha to suit",
            )

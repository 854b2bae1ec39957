"""The fast form of each kind of rule. A new kind is one module here, and one line below."""

from typing import Any

from trialwatch.simulation.comparative.rules.base import FastRule
from trialwatch.simulation.comparative.rules.bayes_normal import FastBayesNormal
from trialwatch.simulation.comparative.rules.bayes_safety import FastSafety
from trialwatch.simulation.comparative.rules.count import FastCount, FastTarget
from trialwatch.simulation.comparative.rules.enrichment import FastEnrichment
from trialwatch.simulation.comparative.rules.group_sequential import FastGroupSequential
from trialwatch.simulation.comparative.rules.rate_gap import FastGap

KINDS: dict[str, type[FastRule[Any]]] = {
    "group_sequential": FastGroupSequential,
    "bayes_normal": FastBayesNormal,
    "enrichment": FastEnrichment,
    "bayes_safety": FastSafety,
    "rate_gap": FastGap,
    "count": FastCount,
    "enrolment_target": FastTarget,
}

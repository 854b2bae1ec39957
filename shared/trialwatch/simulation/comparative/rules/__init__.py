"""The fast form of each kind of rule. A new kind is one module here, and one line below."""

from typing import Any

from trialwatch.designs.bayes_normal.fast import FastBayesNormal
from trialwatch.designs.bayes_safety.fast import FastSafety
from trialwatch.designs.count.fast import FastCount
from trialwatch.designs.enrichment.fast import FastEnrichment
from trialwatch.designs.enrolment_target.fast import FastTarget
from trialwatch.designs.group_sequential.fast import FastGroupSequential
from trialwatch.designs.rate_gap.fast import FastGap
from trialwatch.simulation.comparative.rules.base import FastRule

KINDS: dict[str, type[FastRule[Any]]] = {
    "group_sequential": FastGroupSequential,
    "bayes_normal": FastBayesNormal,
    "enrichment": FastEnrichment,
    "bayes_safety": FastSafety,
    "rate_gap": FastGap,
    "count": FastCount,
    "enrolment_target": FastTarget,
}

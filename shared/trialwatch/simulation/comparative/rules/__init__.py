"""The fast form of each kind of rule. A new kind is one module here, and one line below."""

from typing import Any

from trialwatch.simulation.comparative.rules.base import FastRule
from trialwatch.simulation.comparative.rules.bayes_normal import FastBayesNormal
from trialwatch.simulation.comparative.rules.enrichment import FastEnrichment
from trialwatch.simulation.comparative.rules.group_sequential import FastGroupSequential

KINDS: dict[str, type[FastRule[Any]]] = {
    "group_sequential": FastGroupSequential,
    "bayes_normal": FastBayesNormal,
    "enrichment": FastEnrichment,
}

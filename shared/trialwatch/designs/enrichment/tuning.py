"""What calibration may vary in `enrichment`."""

from trialwatch.designs.enrichment.settings import EnrichmentSettings
from trialwatch.designs.group_sequential.tuning import SCALES, scaled
from trialwatch.rules import Ladder, Tunable


def tunables(rule: EnrichmentSettings) -> dict[str, Tunable]:
    rungs = [{"efficacy": scaled(rule.efficacy, by), "final": scaled(rule.final, by)} for by in SCALES]
    return {"efficacy": Tunable([Ladder(rungs, SCALES.index(1))], "benefit")}

"""`enrichment`: go on in the best subgroup if the whole population shows too little."""

from trialwatch.designs.enrichment.design import Enrichment
from trialwatch.designs.enrichment.settings import EnrichmentSettings
from trialwatch.designs.enrichment.words import VERDICTS
from trialwatch.rules import Late, RuleKind

KIND = RuleKind(
    name="enrichment",
    title="Adaptive enrichment",
    version="1",
    settings=EnrichmentSettings,
    design=Enrichment,
    verdicts=VERDICTS,
    tunables=Late("trialwatch.designs.enrichment.tuning:tunables"),
    fast_path=Late("trialwatch.designs.enrichment.fast:FastEnrichment"),
)

"""The protocol's `analyses` section: what will be made of the data, fixed before anyone has seen them."""

from typing import Annotated, Any

from pydantic import PlainValidator

from trialwatch.protocol.analyses import comparative, dose, pharmacokinetics
from trialwatch.protocol.analyses.base import AnalysisSettings
from trialwatch.protocol.fields import type_of_kind

KINDS: dict[str, type[AnalysisSettings]] = comparative.KINDS | dose.KINDS | pharmacokinetics.KINDS


def _of_its_kind(content: Any) -> AnalysisSettings:
    return type_of_kind(content, KINDS, "analysis").model_validate(content)


Analysis = Annotated[AnalysisSettings, PlainValidator(_of_its_kind)]

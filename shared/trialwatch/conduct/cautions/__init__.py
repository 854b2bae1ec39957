"""Warnings of designs that would mislead. `check`, a trial's status and the analyses all give these same ones."""

from trialwatch.conduct.cautions.caution import Caution
from trialwatch.conduct.cautions.conducted import cautions_from_conduct
from trialwatch.conduct.cautions.planned import cautions_from_plan

__all__ = ["Caution", "cautions_from_conduct", "cautions_from_plan"]

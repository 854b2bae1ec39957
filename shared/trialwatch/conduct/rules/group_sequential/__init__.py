"""`group_sequential`: compare two arms at a series of looks, against bounds that hold the overall error."""

from trialwatch.conduct.rules.group_sequential.rule import GroupSequential
from trialwatch.conduct.rules.group_sequential.settings import SequentialSettings

__all__ = ["GroupSequential", "SequentialSettings"]

"""`group_sequential`, for many trials at once."""

from trialwatch.simulation.comparative.rules.group_sequential.rule import FastGroupSequential

__all__ = ["FastGroupSequential"]

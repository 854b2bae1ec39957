"""`group_sequential`, for many trials at once."""

from trialwatch.designs.group_sequential.fast.rule import FastGroupSequential

__all__ = ["FastGroupSequential"]

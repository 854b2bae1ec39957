"""The keys of `halting`."""

from typing import Literal

from trialwatch.rules.halting import HaltingSettings


class Settings(HaltingSettings):
    kind: Literal["halting"]

"""Who takes part in a trial, and who may know what."""

from typing import Literal, get_args

Role = Literal["edc", "site", "data_manager", "sponsor", "safety_monitor", "dsmb", "statistician", "inspector"]
Decider = Literal["dsmb", "safety_monitor", "sponsor"]

ROLES: frozenset[Role] = frozenset(get_args(Role))
UNBLINDED: frozenset[Role] = frozenset({"dsmb", "statistician", "inspector"})
SEES_SAFETY: frozenset[Role] = UNBLINDED | {"safety_monitor"}
SEES_OPEN_LABEL: frozenset[Role] = SEES_SAFETY | {"site", "sponsor", "data_manager"}

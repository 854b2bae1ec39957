"""Who takes part in a trial, and who may know what."""

from typing import Literal, get_args

Role = Literal[
    "edc", "site", "pharmacist", "data_manager", "sponsor", "safety_monitor", "dsmb", "statistician", "inspector"
]
Decider = Literal["dsmb", "safety_monitor", "sponsor"]

ROLES: frozenset[Role] = frozenset(get_args(Role))
FOLLOWS_DATA: frozenset[Role] = ROLES - {"pharmacist"}  # a pharmacist knows arms, so any data would be a result
UNBLINDED: frozenset[Role] = frozenset({"dsmb", "statistician", "inspector"})
KNOWS_ARMS: frozenset[Role] = UNBLINDED | {"pharmacist"}  # who is on which; a pharmacist sees no result
SEES_SAFETY: frozenset[Role] = UNBLINDED | {"safety_monitor"}
SEES_OPEN_LABEL: frozenset[Role] = SEES_SAFETY | {"site", "sponsor", "data_manager"}

"""A protocol under which a participant with no baseline raises no query."""

from support.trials import two_arms


def ageless(endpoints=None, **rules):
    return two_arms(endpoints, **rules) | {"populations": {}}

"""How a model says that it has no estimate to give."""


class NotEstimable(Exception):
    """The message is a sentence that names the cause: too few data, separation, or a fit that did not converge."""

"""Safety criteria: how a protocol words them, and what comes of applying them."""

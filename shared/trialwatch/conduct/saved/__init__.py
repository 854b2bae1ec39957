"""What the state and the roster keep for kits, blinding, holds and serious cases. The packages above them act on it."""

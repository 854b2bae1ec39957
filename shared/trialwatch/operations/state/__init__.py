"""What the fold has derived from a log, as it is saved between steps."""

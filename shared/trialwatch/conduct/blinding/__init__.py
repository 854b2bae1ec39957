"""A double-blind trial's codes, and the participants whose arm is unknown or in doubt."""

"""The analyses that a protocol declares, run on one cut of its data. None of them chooses a dose or fires a rule."""

"""Population pharmacokinetics: structural models, and their fit to many participants at once."""

"""Taking in data from other systems."""

"""Looks at a time to event: each has a cut-off date, and waits for follow-up to that date."""

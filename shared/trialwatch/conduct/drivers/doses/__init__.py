"""Runs a dose design: cohorts, the dose on offer, early elimination and overrides."""

"""Adverse events and laboratory results in a scenario, and the halting rules that read them."""

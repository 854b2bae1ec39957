"""Simulates any kind of rule, one trial at a time, with the engine that conducts real trials."""

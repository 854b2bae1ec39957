"""Runs a design in a live trial: windows, corrections, looks, signed cuts and amendments."""

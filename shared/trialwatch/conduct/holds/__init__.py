"""Placing holds on dosing, and lifting holds of any kind."""

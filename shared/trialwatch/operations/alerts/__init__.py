"""Raising alerts, delivering them, and following them up until someone acknowledges."""

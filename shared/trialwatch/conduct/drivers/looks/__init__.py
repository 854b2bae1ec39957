"""Runs the designs that decide at scheduled looks."""

"""The medical safety monitor's work."""

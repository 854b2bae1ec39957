"""Incoming webhooks and streams."""

"""Feeds that other systems push: webhooks, CloudEvents and a Redis stream."""

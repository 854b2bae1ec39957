"""Carries a message to one address. Mail and webhooks are not confidential, so they hold no result."""

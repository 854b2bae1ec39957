"""Carries an alert to one address. Mail and webhooks are not confidential, so they say only that one is needed."""

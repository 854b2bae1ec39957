"""The `trialwatch` command."""

"""`trialwatch demo`: simulated trials, played through a real service."""

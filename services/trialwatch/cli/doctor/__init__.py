"""`trialwatch doctor`. What it prints names no trial, member or address, and quotes no setting's value but a path."""

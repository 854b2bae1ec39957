"""`trialwatch qualify`."""

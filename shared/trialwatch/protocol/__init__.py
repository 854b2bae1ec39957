"""The protocol file and the events: what may be said to trialwatch, and how it is checked."""

"""Creating and running a trial: its status, allocations, actions, amendments and committee."""

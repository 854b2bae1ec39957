"""Creating and steering a trial: allocations, actions, amendments and the committee."""

"""People's own accounts: how they get one, sign in with it, and prove who they are when they sign."""

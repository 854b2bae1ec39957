"""The kits of a double-blind trial: lists, stock and dispensing."""

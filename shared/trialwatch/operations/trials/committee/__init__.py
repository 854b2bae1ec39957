"""The committee recommends and the sponsor decides, each over a signature."""

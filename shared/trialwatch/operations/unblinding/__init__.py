"""The only ways through a double blind: code lists, an emergency, a SUSAR, and the list of arms."""

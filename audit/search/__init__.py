"""Finding events, by text and by filters."""

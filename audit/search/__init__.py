"""Find events by text and by filters."""

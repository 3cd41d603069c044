"""How long calls and their record are kept, and erasing one user's."""

"""Hold what staff edit and publish: the draft, policy versions, keys, credentials and people."""

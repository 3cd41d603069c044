"""Serve a person's own page, and the pages on which people connect accounts at upstreams."""

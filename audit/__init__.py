"""Keep the append-only log of every attempt and decision."""

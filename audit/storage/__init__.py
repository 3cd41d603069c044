"""Keeping the log within bounds: partitions, archives and erasure."""

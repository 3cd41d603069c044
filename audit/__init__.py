"""The append-only record of every attempt and decision."""

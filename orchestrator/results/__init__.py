"""This package turns what an upstream did into an outcome, and into what the agent is told."""

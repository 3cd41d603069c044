"""Serve the REST endpoints that an agent's key opens."""

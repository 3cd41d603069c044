"""The REST routes that an agent's key opens."""

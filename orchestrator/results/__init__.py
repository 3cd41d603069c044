"""Turn what an upstream did into an outcome, and into what the agent and its model are told."""

"""Take a call from an agent's request to its answer: admit it, decide it, run it and report it."""

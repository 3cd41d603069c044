"""Let people decide held calls: the live queue, votes and escalation."""

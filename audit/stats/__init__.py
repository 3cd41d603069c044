"""Count events into tallies over time, for dashboards, metrics and SLOs."""

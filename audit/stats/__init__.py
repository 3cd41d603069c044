"""What the log adds up to: measures, their tallies over time, and the SLOs."""

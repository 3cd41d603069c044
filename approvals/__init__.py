"""People deciding held calls: votes, and the live queue."""

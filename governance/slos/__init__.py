"""Define, measure and show the service level objectives (SLOs)."""

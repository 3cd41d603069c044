"""This package is the one home of the service level objectives (SLOs)."""

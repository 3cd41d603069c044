"""Telling operators how the gateway is doing: alerts and metrics."""

"""Tell operators how the gateway is doing, through alerts and metrics."""

"""Make outbound HTTP requests, and decide which addresses they may reach."""

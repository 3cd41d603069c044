"""This package makes outbound HTTP requests, and decides which addresses they may reach."""

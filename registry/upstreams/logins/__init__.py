"""Reach an upstream with an account that somebody has connected by the authorization-code flow."""

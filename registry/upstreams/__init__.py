"""This package holds what connecting to an upstream needs: credentials, OAuth tokens and drift."""

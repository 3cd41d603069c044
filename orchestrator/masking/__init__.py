"""This package masks secrets in arguments, results and messages."""

"""Serve the registry's console pages, beside the admin's own."""

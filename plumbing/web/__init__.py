"""Provide helpers for serving requests: ASGI, Django REST framework and console pages."""

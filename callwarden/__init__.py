"""The site: settings, routes, the command line, embedded services and the demo."""

# Makes ours the default Celery application in every process that loads the settings.
from callwarden.celery import app as celery_app

__all__ = ["celery_app"]

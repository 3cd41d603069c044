"""Touch a file for a container's health check, in the processes that serve no port."""

from contextlib import suppress
from pathlib import Path

from django.conf import settings


def touch_file() -> None:
    if settings.ALIVE_FILE:
        # The health check then fails, which is the right way to say so.
        with suppress(OSError):
            Path(settings.ALIVE_FILE).touch()

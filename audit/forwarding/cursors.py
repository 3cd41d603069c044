"""How far each receiver has got."""

from django.conf import settings

from audit.models import Cursor


def of_receivers() -> list[Cursor]:
    """Those that are configured now. A new one starts at the oldest record."""
    return [Cursor.objects.get_or_create(receiver=name)[0] for name in settings.RECEIVERS]


def least_forwarded() -> float:
    """No record after this may leave the database: the SIEM has not had it."""
    numbers = (cursor.number for cursor in of_receivers() if cursor.receiver == "siem")
    return min(numbers, default=float("inf"))

"""Track how far each receiver has got."""

from django.conf import settings

from audit.models import Cursor


def of_receivers() -> list[Cursor]:
    """Return the cursor of each configured receiver. A new one starts at the oldest record."""
    return [Cursor.objects.get_or_create(receiver=name)[0] for name in settings.RECEIVERS]


def least_forwarded() -> float:
    """Return the last record that the SIEM has had. No later one may leave the database."""
    numbers = (cursor.number for cursor in of_receivers() if cursor.receiver == "siem")
    return min(numbers, default=float("inf"))

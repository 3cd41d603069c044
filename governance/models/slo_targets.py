"""Define an SLO's editable targets."""

from decimal import Decimal

from django.core.validators import MinValueValidator
from django.db import models


class Objective(models.Model):
    """This is the part of an SLO that staff can edit."""

    name = models.TextField(primary_key=True)
    target = models.DecimalField(
        max_digits=6,
        decimal_places=2,
        validators=[MinValueValidator(Decimal(0))],
        help_text="In percent. For latency, in percent of each tool's SLA.",
    )
    alert_at = models.DecimalField(
        max_digits=6,
        decimal_places=2,
        validators=[MinValueValidator(Decimal(0))],
        help_text="In the same unit. A value worse than this fires an alert.",
    )
    min_sample = models.PositiveIntegerField(
        "minimum sample",
        validators=[MinValueValidator(1)],
        help_text="With fewer calls or tasks in the window, no alert fires.",
    )

    class Meta:
        app_label = "audit"
        default_permissions = []
        verbose_name = "SLO target"

    def __str__(self) -> str:
        return self.name

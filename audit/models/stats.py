"""Define the tallies that statistics are read from."""

from django.db import models


class Tally(models.Model):
    """A tally counts one measure in one stretch of time, and sums its amounts."""

    pk = models.CompositePrimaryKey(
        "measure", "grain_s", "start", "tool", "agent", "task_type", "label"
    )
    measure = models.TextField()
    grain_s = models.IntegerField()
    start = models.DateTimeField()
    tool = models.TextField()
    agent = models.TextField()
    task_type = models.TextField()
    label = models.TextField()
    count = models.BigIntegerField()
    total = models.DecimalField(max_digits=40, decimal_places=12)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"{self.measure} at {self.start}"

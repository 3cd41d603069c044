"""Define published policy versions. The database refuses to change or delete one."""

from django.contrib.postgres.fields import ArrayField
from django.db import models

from plumbing.fields import JSONTextField


class PolicyVersion(models.Model):
    number = models.PositiveIntegerField(primary_key=True)
    document = JSONTextField()
    published_at = models.DateTimeField(auto_now_add=True)
    published_by = models.TextField()
    # The second person, if it took one.
    accepted_by = models.TextField(blank=True)
    note = models.TextField(blank=True)
    # The keys of its changes, by which one object's history is found.
    changed = ArrayField(models.TextField(), default=list)
    # For each of its limits, the version from which that one's totals count.
    limits_since = JSONTextField(default=dict, db_default=models.Value("{}", models.TextField()))

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"version {self.number}"

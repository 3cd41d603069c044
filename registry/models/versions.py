"""Published policy versions. The database refuses to change or delete one."""

from django.db import models

from plumbing.fields import JSONTextField


class PolicyVersion(models.Model):
    number = models.PositiveIntegerField(primary_key=True)
    document = JSONTextField()
    published_at = models.DateTimeField(auto_now_add=True)
    published_by = models.TextField()
    note = models.TextField(blank=True)

    class Meta:
        default_permissions = []

    def __str__(self) -> str:
        return f"version {self.number}"

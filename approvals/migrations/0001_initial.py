import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

import plumbing.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("orchestrator", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Vote",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("revision", models.PositiveIntegerField()),
                (
                    "decision",
                    models.TextField(choices=[("approve", "Approve"), ("reject", "Reject")]),
                ),
                ("comment", models.TextField(blank=True)),
                ("routes", plumbing.fields.JSONTextField()),
                ("created_at", models.DateTimeField()),
                (
                    "call",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="votes",
                        to="orchestrator.call",
                    ),
                ),
                (
                    "person",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, to=settings.AUTH_USER_MODEL
                    ),
                ),
            ],
            options={
                "ordering": ["created_at"],
                "default_permissions": [],
                "constraints": [
                    models.UniqueConstraint(
                        fields=("call", "revision", "person", "decision"),
                        name="one_vote_per_person",
                    )
                ],
            },
        ),
    ]

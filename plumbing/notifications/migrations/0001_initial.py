import django.db.models.deletion
from django.db import migrations, models

import plumbing.fields
import plumbing.ids


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Channel",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "name",
                    models.SlugField(
                        help_text="Routes refer to this name.", max_length=200, unique=True
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("email", "E-mail"),
                            ("slack", "Slack-compatible webhook"),
                            ("webhook", "Signed webhook"),
                        ],
                        max_length=10,
                    ),
                ),
                (
                    "recipients",
                    plumbing.fields.LinesField(
                        blank=True, default=list, help_text="For e-mail: one address per line."
                    ),
                ),
                ("sealed_url", models.TextField(blank=True)),
                ("sealed_key", models.TextField(blank=True)),
                (
                    "is_default",
                    models.BooleanField(
                        default=False,
                        help_text="Also gets what no route names a channel for.",
                        verbose_name="default",
                    ),
                ),
                (
                    "takes_alerts",
                    models.BooleanField(
                        default=False,
                        help_text="Gets each alert when it fires and when it resolves.",
                        verbose_name="alerts",
                    ),
                ),
                (
                    "gather_s",
                    models.PositiveSmallIntegerField(
                        default=10,
                        help_text="In seconds. What arrives in this time is sent as one.",
                        verbose_name="gather for",
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Notification",
            fields=[
                (
                    "id",
                    models.UUIDField(
                        default=plumbing.ids.new_id, primary_key=True, serialize=False
                    ),
                ),
                ("items", plumbing.fields.JSONTextField(default=list)),
                ("count", models.PositiveIntegerField(default=0)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("due_at", models.DateTimeField(null=True, verbose_name="next attempt")),
                ("attempts", models.PositiveIntegerField(default=0)),
                ("sent_at", models.DateTimeField(null=True)),
                ("error", models.TextField(blank=True)),
                (
                    "channel",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="notifications",
                        to="notifications.channel",
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
                "default_permissions": [],
                "indexes": [
                    models.Index(
                        condition=models.Q(("due_at__isnull", False)),
                        fields=["due_at"],
                        name="notification_due",
                    )
                ],
            },
        ),
    ]

from decimal import Decimal

import django.core.validators
import django.utils.timezone
from django.db import migrations, models

import plumbing.fields


class Migration(migrations.Migration):
    dependencies = [
        ("audit", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Block",
            fields=[
                ("number", models.BigIntegerField(primary_key=True, serialize=False)),
                ("earliest", models.DateTimeField()),
                ("latest", models.DateTimeField()),
                ("bits", models.BinaryField()),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Checkpoint",
            fields=[
                ("number", models.BigIntegerField(primary_key=True, serialize=False)),
                ("head", models.TextField()),
                ("time", models.TextField()),
                ("key", models.TextField()),
                ("signature", models.TextField()),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Cursor",
            fields=[
                ("receiver", models.TextField(primary_key=True, serialize=False)),
                ("number", models.BigIntegerField(default=0)),
                ("due_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("failures", models.PositiveIntegerField(default=0)),
                ("error", models.TextField(blank=True)),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Incident",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "severity",
                    models.TextField(
                        choices=[
                            ("critical", "Critical"),
                            ("high", "High"),
                            ("medium", "Medium"),
                            ("low", "Low"),
                        ]
                    ),
                ),
                ("note", models.TextField(blank=True)),
                ("task", models.UUIDField(null=True)),
                ("call", models.UUIDField(null=True)),
                ("user", models.TextField(blank=True)),
                ("tool", models.TextField(blank=True)),
                ("occurred_at", models.DateTimeField()),
                ("policy_version", models.IntegerField()),
                ("recorded_by", models.TextField()),
            ],
            options={
                "ordering": ["-occurred_at"],
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Notice",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("statement", plumbing.fields.JSONTextField()),
            ],
            options={
                "ordering": ["pk"],
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Objective",
            fields=[
                ("name", models.TextField(primary_key=True, serialize=False)),
                (
                    "target",
                    models.DecimalField(
                        decimal_places=2,
                        help_text="In percent. For latency, in percent of each tool's SLA.",
                        max_digits=6,
                        validators=[django.core.validators.MinValueValidator(Decimal("0"))],
                    ),
                ),
                (
                    "alert_at",
                    models.DecimalField(
                        decimal_places=2,
                        help_text="In the same unit. A value worse than this fires an alert.",
                        max_digits=6,
                        validators=[django.core.validators.MinValueValidator(Decimal("0"))],
                    ),
                ),
                (
                    "min_sample",
                    models.PositiveIntegerField(
                        help_text="With fewer calls or tasks in the window, no alert fires.",
                        validators=[django.core.validators.MinValueValidator(1)],
                        verbose_name="minimum sample",
                    ),
                ),
            ],
            options={
                "verbose_name": "SLO target",
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Seal",
            fields=[
                ("number", models.BigIntegerField(primary_key=True, serialize=False)),
                ("event_id", models.BigIntegerField()),
                ("leaf", models.BinaryField()),
                ("part", models.TextField()),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Tally",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "measure",
                        "grain_s",
                        "start",
                        "tool",
                        "agent",
                        "task_type",
                        "label",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                ("measure", models.TextField()),
                ("grain_s", models.IntegerField()),
                ("start", models.DateTimeField()),
                ("tool", models.TextField()),
                ("agent", models.TextField()),
                ("task_type", models.TextField()),
                ("label", models.TextField()),
                ("count", models.BigIntegerField()),
                ("total", models.DecimalField(decimal_places=12, max_digits=40)),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Unsealed",
            fields=[
                ("event_id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("time", models.DateTimeField()),
                ("counted", models.BooleanField(db_default=False)),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Alert",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("key", models.TextField()),
                ("severity", models.TextField()),
                ("title", models.TextField()),
                ("link", models.TextField()),
                ("fired_at", models.DateTimeField()),
                ("resolved_at", models.DateTimeField(null=True)),
                ("acknowledged_at", models.DateTimeField(null=True)),
                ("acknowledged_by", models.TextField(blank=True)),
            ],
            options={
                "default_permissions": [],
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("resolved_at", None)),
                        fields=("key",),
                        name="alert_fires_once",
                    )
                ],
            },
        ),
    ]

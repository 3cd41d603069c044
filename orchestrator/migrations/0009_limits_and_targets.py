import django.db.models.deletion
from django.db import migrations, models

import plumbing.fields


class Migration(migrations.Migration):
    dependencies = [
        ("orchestrator", "0008_grants"),
    ]

    operations = [
        migrations.AddField(
            model_name="call",
            name="grounds",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.AddField(
            model_name="call",
            name="needs_target",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.AddField(
            model_name="call",
            name="undecided",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.AddField(
            model_name="call",
            name="uses_limits",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.CreateModel(
            name="LimitUse",
            fields=[
                ("id", models.BigAutoField(primary_key=True, serialize=False)),
                ("call_id", models.UUIDField(db_index=True)),
                ("limit", models.TextField()),
                ("since", models.IntegerField()),
                ("total", models.TextField()),
                ("label", models.TextField(blank=True)),
                ("user_id", models.TextField(blank=True)),
                ("amount", models.DecimalField(decimal_places=12, max_digits=42)),
                ("is_over", models.BooleanField()),
                ("reserved_at", models.DateTimeField()),
                ("counts_from", models.DateTimeField()),
            ],
            options={
                "default_permissions": [],
                "indexes": [
                    models.Index(
                        fields=["total", "counts_from"],
                        include=("amount", "is_over", "id"),
                        name="limit_use_in_total",
                    ),
                    models.Index(fields=["limit", "counts_from"], name="limit_use_in_limit"),
                ],
            },
        ),
        migrations.CreateModel(
            name="LookUp",
            fields=[
                (
                    "call",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="look_up",
                        serialize=False,
                        to="orchestrator.call",
                    ),
                ),
                ("upstream", models.TextField(blank=True)),
                ("busy_until", models.DateTimeField(null=True)),
                ("due_at", models.DateTimeField(null=True)),
                ("request", models.TextField(blank=True)),
                ("policy_version", models.IntegerField(default=0)),
                ("encrypted_target", models.TextField(blank=True)),
                ("shown", plumbing.fields.JSONTextField(null=True)),
                ("fault", models.TextField(blank=True)),
                ("retryable", models.BooleanField(default=False)),
                ("read_at", models.DateTimeField(null=True)),
            ],
            options={
                "default_permissions": [],
                "indexes": [
                    models.Index(
                        condition=models.Q(("busy_until__isnull", False)),
                        fields=["upstream", "busy_until"],
                        name="look_up_busy",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="TargetQueueEntry",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("request", models.TextField(db_index=True)),
                ("at_front", models.BooleanField(default=False)),
                (
                    "call",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="orchestrator.call",
                    ),
                ),
            ],
            options={
                "default_permissions": [],
            },
        ),
    ]

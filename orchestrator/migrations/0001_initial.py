import django.contrib.postgres.fields
import django.db.models.deletion
from django.db import migrations, models

import orchestrator.models
import plumbing.fields
import plumbing.ids


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Task",
            fields=[
                (
                    "id",
                    models.UUIDField(
                        default=plumbing.ids.new_id, primary_key=True, serialize=False
                    ),
                ),
                ("agent", models.TextField()),
                ("type", models.TextField()),
                ("user_id", models.TextField(blank=True)),
                ("user_role", models.TextField(blank=True)),
                ("goal", models.TextField(blank=True)),
                ("attributes", plumbing.fields.JSONTextField(default=dict)),
                ("trace_id", models.TextField()),
                ("policy_version", models.IntegerField()),
                ("scopes", plumbing.fields.JSONTextField()),
                ("budget", plumbing.fields.JSONTextField()),
                ("used", orchestrator.models.UsageField(default=dict)),
                ("untrusted_because", models.TextField(blank=True)),
                ("opened_at", models.DateTimeField()),
                ("closed_at", models.DateTimeField(null=True)),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Turn",
            fields=[
                (
                    "id",
                    models.UUIDField(
                        default=plumbing.ids.new_id, primary_key=True, serialize=False
                    ),
                ),
                ("format", models.TextField()),
                ("created_at", models.DateTimeField()),
                (
                    "task",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="turns",
                        to="orchestrator.task",
                    ),
                ),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Call",
            fields=[
                (
                    "id",
                    models.UUIDField(
                        default=plumbing.ids.new_id, primary_key=True, serialize=False
                    ),
                ),
                ("index", models.PositiveSmallIntegerField()),
                ("created_at", models.DateTimeField()),
                ("proposed_name", models.TextField()),
                ("proposed_id", models.TextField(blank=True)),
                ("proposed_kind", models.TextField()),
                ("reason", models.TextField(blank=True)),
                ("arguments", plumbing.fields.JSONTextField()),
                ("sealed_arguments", models.TextField(blank=True)),
                ("argument_fault", models.TextField(blank=True)),
                ("task_was_trusted", models.BooleanField()),
                ("task_had_used", orchestrator.models.UsageField()),
                ("policy_version", models.IntegerField()),
                ("tool", models.TextField(blank=True)),
                ("operation", models.TextField(blank=True)),
                ("risk", models.TextField(blank=True)),
                ("timeout_s", models.FloatField(default=0)),
                ("charge", orchestrator.models.UsageField(default=dict)),
                (
                    "state",
                    models.TextField(
                        choices=[
                            ("held", "Held"),
                            ("queued", "Queued"),
                            ("running", "Running"),
                            ("refused", "Refused"),
                            ("rejected", "Rejected"),
                            ("expired", "Expired"),
                            ("cancelled", "Cancelled"),
                            ("succeeded", "Succeeded"),
                            ("failed", "Failed"),
                            ("unknown", "Unknown"),
                        ]
                    ),
                ),
                ("deadline", models.DateTimeField(null=True)),
                ("revision", models.PositiveIntegerField(default=1)),
                ("fingerprint", models.TextField(blank=True)),
                ("hold_reasons", plumbing.fields.JSONTextField(default=list)),
                ("routes", plumbing.fields.JSONTextField(default=list)),
                (
                    "route_groups",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(), default=list, size=None
                    ),
                ),
                ("hold_deadline", models.DateTimeField(null=True)),
                ("dispatched_at", models.DateTimeField(null=True)),
                ("started_at", models.DateTimeField(null=True)),
                ("lease", models.PositiveIntegerField(default=0)),
                ("ended_at", models.DateTimeField(null=True)),
                ("code", models.TextField(blank=True)),
                ("message", models.TextField(blank=True)),
                ("upstream_message", models.TextField(blank=True)),
                ("retryable", models.BooleanField(default=False)),
                ("effect", models.TextField(blank=True)),
                ("flags", plumbing.fields.JSONTextField(default=list)),
                ("data", plumbing.fields.JSONTextField(null=True)),
                ("excerpt", models.TextField(blank=True)),
                ("full_result", plumbing.fields.JSONTextField(null=True)),
                (
                    "task",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="calls",
                        to="orchestrator.task",
                    ),
                ),
                (
                    "turn",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="calls",
                        to="orchestrator.turn",
                    ),
                ),
            ],
            options={
                "ordering": ["turn_id", "index"],
                "default_permissions": [],
                "indexes": [
                    models.Index(
                        condition=models.Q(("state__in", ["held", "queued", "running"])),
                        fields=["state", "deadline"],
                        name="call_open",
                    )
                ],
                "constraints": [
                    models.UniqueConstraint(fields=("turn", "index"), name="call_place_in_turn"),
                    models.CheckConstraint(
                        condition=models.Q(
                            models.Q(("state__in", ["held", "queued", "running"]), _negated=True),
                            ("deadline__isnull", False),
                            _connector="OR",
                        ),
                        name="open_call_has_deadline",
                    ),
                ],
            },
        ),
    ]

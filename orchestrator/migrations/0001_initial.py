import django.contrib.postgres.fields
import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models

import orchestrator.models.tasks
import plumbing.fields
import plumbing.ids


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("registry", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="AgentUsage",
            fields=[
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "agent",
                        "meter",
                        "counts_until",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                ("agent", models.TextField()),
                ("meter", models.TextField()),
                ("counts_until", models.DateTimeField()),
                ("count", models.PositiveIntegerField()),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Halt",
            fields=[
                ("target", models.TextField(primary_key=True, serialize=False)),
                ("reason", models.TextField(blank=True)),
                ("halted_by", models.TextField()),
                ("halted_at", models.DateTimeField(auto_now_add=True)),
            ],
            options={
                "ordering": ["halted_at"],
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Replay",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("subject", models.TextField(unique=True)),
                ("before", plumbing.fields.JSONTextField()),
                ("after", plumbing.fields.JSONTextField()),
                ("days", models.PositiveIntegerField()),
                ("asked_at", models.DateTimeField(auto_now_add=True)),
                ("due_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("attempts", models.PositiveIntegerField(default=0)),
                ("total", models.PositiveIntegerField(default=0)),
                ("done", models.PositiveIntegerField(default=0)),
                ("report", plumbing.fields.JSONTextField(null=True)),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="ScopeGeneration",
            fields=[
                ("scope", models.TextField(primary_key=True, serialize=False)),
                ("generation", models.BigIntegerField()),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="UpstreamState",
            fields=[
                ("key", models.TextField(primary_key=True, serialize=False)),
                ("next_slot", models.DateTimeField(null=True)),
                ("failures", models.PositiveIntegerField(default=0)),
                ("open_until", models.DateTimeField(null=True)),
            ],
            options={
                "default_permissions": [],
            },
        ),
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
                ("parent_span", models.TextField(blank=True)),
                ("policy_version", models.IntegerField()),
                ("strict", models.BooleanField(default=False)),
                ("budget_from", models.DateTimeField()),
                ("scopes", plumbing.fields.JSONTextField()),
                ("budget", plumbing.fields.JSONTextField()),
                ("used", orchestrator.models.tasks.UsageField(default=dict)),
                ("exhausted", models.BooleanField(default=False)),
                ("untrusted_because", models.TextField(blank=True)),
                ("private_from", models.TextField(blank=True)),
                ("refusals", models.PositiveIntegerField(default=0)),
                ("writes_done", models.PositiveIntegerField(default=0)),
                ("opened_at", models.DateTimeField()),
                ("closed_at", models.DateTimeField(null=True)),
                ("idle_check_at", models.DateTimeField()),
                ("idle_close_s", models.PositiveIntegerField()),
            ],
            options={
                "default_permissions": [],
                "indexes": [
                    models.Index(
                        condition=models.Q(("closed_at", None)),
                        fields=["idle_check_at"],
                        name="task_open",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="RollingTask",
            fields=[
                (
                    "key",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        serialize=False,
                        to="registry.key",
                    ),
                ),
                ("last_seen_at", models.DateTimeField()),
                (
                    "task",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, to="orchestrator.task"
                    ),
                ),
            ],
            options={
                "verbose_name": "rolling MCP task",
                "ordering": ["-last_seen_at"],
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
                ("idempotency_key", models.TextField(blank=True)),
                ("request_digest", models.TextField(blank=True)),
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
                ("rank", models.PositiveSmallIntegerField()),
                ("created_at", models.DateTimeField()),
                ("trace_id", models.TextField()),
                ("parent_span", models.TextField(blank=True)),
                (
                    "kind",
                    models.TextField(
                        choices=[
                            ("plain", "Plain"),
                            ("batch", "Batch"),
                            ("joined", "Joined"),
                            ("built-in", "Built In"),
                        ],
                        default="plain",
                    ),
                ),
                ("proposed_name", models.TextField()),
                ("proposed_id", models.TextField(blank=True)),
                ("proposed_kind", models.TextField()),
                ("reason", models.TextField(blank=True)),
                ("arguments", plumbing.fields.JSONTextField()),
                ("sealed_arguments", models.TextField(blank=True)),
                ("signature", models.TextField(blank=True)),
                ("argument_fault", models.TextField(blank=True)),
                ("task_was_trusted", models.BooleanField()),
                ("task_had_used", orchestrator.models.tasks.UsageField()),
                ("task_budget_from", models.DateTimeField()),
                ("history", plumbing.fields.JSONTextField(default=dict)),
                ("policy_version", models.IntegerField()),
                ("admitted", models.BooleanField(default=False)),
                ("tool", models.TextField(blank=True)),
                ("upstream", models.TextField(blank=True)),
                ("operation", models.TextField(blank=True)),
                ("risk", models.TextField(blank=True)),
                ("timeout_s", models.FloatField(default=0)),
                ("charge", orchestrator.models.tasks.UsageField(default=dict)),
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
                (
                    "route_names",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(), default=list, size=None
                    ),
                ),
                ("held_at", models.DateTimeField(null=True)),
                ("hold_deadline", models.DateTimeField(null=True)),
                ("approved_at", models.DateTimeField(null=True)),
                ("summary", models.TextField(blank=True)),
                ("preview", plumbing.fields.JSONTextField(null=True)),
                ("check_asked_at", models.DateTimeField(null=True)),
                ("unedited", plumbing.fields.JSONTextField(null=True)),
                ("edited_signature", models.TextField(blank=True)),
                ("attention_at", models.DateTimeField(null=True)),
                ("announced_revision", models.PositiveIntegerField(default=0)),
                ("fail_fast", models.BooleanField(default=False)),
                ("sequential", models.BooleanField(default=False)),
                ("task_limit", models.PositiveIntegerField(null=True)),
                (
                    "waits_for",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.UUIDField(), default=list, size=None
                    ),
                ),
                ("dispatched_at", models.DateTimeField(null=True)),
                ("parked", models.BooleanField(default=False)),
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
                ("attachments", plumbing.fields.JSONTextField(null=True)),
                ("untrusted", models.BooleanField(default=False)),
                ("result_mark", models.TextField(blank=True)),
                ("cache_key", models.TextField(blank=True)),
                ("unreported", models.BooleanField(default=False)),
                (
                    "batch",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="orchestrator.call",
                    ),
                ),
                (
                    "joins",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="orchestrator.call",
                    ),
                ),
                (
                    "task",
                    models.ForeignKey(
                        db_index=False,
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
                "ordering": ["turn_id", "rank"],
                "default_permissions": [],
            },
        ),
        migrations.AddConstraint(
            model_name="turn",
            constraint=models.UniqueConstraint(
                condition=models.Q(("idempotency_key", ""), _negated=True),
                fields=("task", "idempotency_key"),
                name="turn_key_is_used_once",
            ),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(fields=["task", "signature"], name="call_in_task"),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(
                condition=models.Q(("edited_signature", ""), _negated=True),
                fields=["task"],
                name="call_edited",
            ),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(
                condition=models.Q(("held_at__isnull", False)),
                fields=["tool", "id"],
                name="call_held_by_tool",
            ),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(
                condition=models.Q(("held_at__isnull", False)), fields=["id"], name="call_ever_held"
            ),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(
                condition=models.Q(
                    ("attention_at__isnull", False), ("batch", None), ("state", "held")
                ),
                fields=["attention_at"],
                name="call_needs_attention",
            ),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(
                condition=models.Q(("state__in", ["held", "queued", "running", "unknown"])),
                fields=["task"],
                name="call_unsettled_in_task",
            ),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(
                condition=models.Q(("state__in", ["held", "queued", "running", "unknown"])),
                fields=["state", "deadline"],
                name="call_unsettled",
            ),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(
                condition=models.Q(("parked", True)),
                fields=["upstream", "tool", "id"],
                name="call_parked",
            ),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(
                condition=models.Q(("cache_key", ""), _negated=True),
                fields=["cache_key", "started_at"],
                name="call_cached",
            ),
        ),
        migrations.AddConstraint(
            model_name="call",
            constraint=models.UniqueConstraint(fields=("turn", "rank"), name="call_place_in_turn"),
        ),
        migrations.AddConstraint(
            model_name="call",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(
                        ("kind", "plain"),
                        ("state__in", ["held", "queued", "running"]),
                        _negated=True,
                    ),
                    ("deadline__isnull", False),
                    _connector="OR",
                ),
                name="open_call_has_deadline",
            ),
        ),
    ]

import django.contrib.postgres.fields
import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

import plumbing.fields
import plumbing.ids


class Migration(migrations.Migration):
    dependencies = [
        ("approvals", "0002_void_votes"),
        ("orchestrator", "0008_grants"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Grant",
            fields=[
                (
                    "id",
                    models.UUIDField(
                        default=plumbing.ids.new_id, primary_key=True, serialize=False
                    ),
                ),
                ("tool", models.TextField()),
                ("arguments", plumbing.fields.JSONTextField()),
                ("marks", plumbing.fields.JSONTextField()),
                ("bounds", plumbing.fields.JSONTextField()),
                ("reasons", plumbing.fields.JSONTextField()),
                (
                    "route_names",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(), size=None
                    ),
                ),
                (
                    "route_groups",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(), size=None
                    ),
                ),
                ("max_calls", models.PositiveIntegerField()),
                ("used", models.PositiveIntegerField(default=0)),
                ("created_at", models.DateTimeField()),
                ("expires_at", models.DateTimeField()),
                ("binding", models.TextField()),
                ("policy_version", models.IntegerField()),
                ("task_budget_from", models.DateTimeField()),
                ("ended_at", models.DateTimeField(null=True)),
                (
                    "ending",
                    models.TextField(
                        blank=True,
                        choices=[
                            ("used_up", "Its calls were used up."),
                            ("expired", "Its time ran out."),
                            ("task_closed", "Its task was closed."),
                            ("task_renewed", "Its task was renewed."),
                            ("untrusted", "Its task saw untrusted content."),
                            (
                                "changed",
                                "The tool, its upstream, its credential or the route changed.",
                            ),
                            ("giver_lapsed", "Its giver lost the right to decide such calls."),
                            ("revoked", "A reviewer ended it."),
                            (
                                "restored",
                                "It was restored from a backup, and may have been used since.",
                            ),
                        ],
                    ),
                ),
                ("void", models.BooleanField(default=False)),
                (
                    "call",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="grants_given",
                        to="orchestrator.call",
                    ),
                ),
                (
                    "person",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, to=settings.AUTH_USER_MODEL
                    ),
                ),
                (
                    "task",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="grants",
                        to="orchestrator.task",
                    ),
                ),
            ],
            options={
                "ordering": ["id"],
                "default_permissions": [],
                "indexes": [
                    models.Index(
                        condition=models.Q(("ended_at", None)), fields=["id"], name="grant_in_force"
                    )
                ],
                "constraints": [
                    models.CheckConstraint(
                        condition=models.Q(("used__lte", models.F("max_calls"))),
                        name="grant_keeps_its_count",
                    )
                ],
            },
        ),
    ]

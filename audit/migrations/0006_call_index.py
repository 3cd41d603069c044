import django.contrib.postgres.fields
import django.contrib.postgres.indexes
import django.contrib.postgres.search
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("audit", "0005_cursor_at_once"),
    ]

    operations = [
        migrations.CreateModel(
            name="CallIndexCursor",
            fields=[
                ("id", models.BooleanField(default=True, primary_key=True, serialize=False)),
                ("number", models.BigIntegerField()),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="CallEntry",
            fields=[
                ("call", models.UUIDField(primary_key=True, serialize=False)),
                (
                    "event_ids",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.BigIntegerField(), size=None
                    ),
                ),
                ("time", models.DateTimeField()),
                ("decided_at", models.DateTimeField(null=True)),
                ("ended_at", models.DateTimeField(null=True)),
                ("is_batch", models.BooleanField()),
                ("batch", models.UUIDField(null=True)),
                ("tool", models.TextField()),
                ("agent", models.TextField()),
                ("user", models.TextField()),
                ("task_type", models.TextField()),
                ("outcome", models.TextField()),
                (
                    "approvers",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(), size=None
                    ),
                ),
                ("rejected_by", models.TextField()),
                ("is_granted", models.BooleanField()),
                ("held_s", models.FloatField(null=True)),
                (
                    "rules",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(), size=None
                    ),
                ),
                (
                    "argument_names",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(), size=None
                    ),
                ),
                ("terms", django.contrib.postgres.search.SearchVectorField()),
                ("numbers", models.JSONField()),
            ],
            options={
                "default_permissions": [],
                "indexes": [
                    django.contrib.postgres.indexes.GinIndex(
                        fields=["terms"], name="audit_call_terms"
                    ),
                    models.Index(fields=["time", "call"], name="audit_call_time"),
                    models.Index(fields=["ended_at"], name="audit_call_ended"),
                    models.Index(
                        condition=models.Q(("decided_at", None), _negated=True),
                        fields=["decided_at"],
                        name="audit_call_decided",
                    ),
                    models.Index(
                        condition=models.Q(("batch", None), _negated=True),
                        fields=["batch"],
                        name="audit_call_batch",
                    ),
                    models.Index(
                        condition=models.Q(("rules", []), _negated=True),
                        fields=["time"],
                        name="audit_call_ruled",
                    ),
                ],
            },
        ),
    ]

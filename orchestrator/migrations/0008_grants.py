import django.db.models.functions.comparison
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("orchestrator", "0007_upstream_health"),
    ]

    operations = [
        migrations.AddField(
            model_name="call",
            name="grant_id",
            field=models.UUIDField(null=True),
        ),
        migrations.AddIndex(
            model_name="call",
            index=models.Index(
                django.db.models.functions.comparison.Coalesce(
                    "approved_at", "ended_at", "held_at"
                ),
                condition=models.Q(("held_at__isnull", False)),
                name="call_decided",
            ),
        ),
    ]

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
    ]

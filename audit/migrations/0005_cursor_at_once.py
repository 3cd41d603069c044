from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("audit", "0004_seal_event_index")]

    operations = [
        migrations.AddField(
            model_name="cursor",
            name="at_once",
            field=models.PositiveIntegerField(db_default=500, default=500),
        ),
    ]

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("audit", "0003_guards_and_targets")]

    operations = [
        migrations.AddIndex(
            model_name="seal",
            index=models.Index(fields=["event_id"], name="audit_seal_event"),
        )
    ]

"""This migration renames fields in Python only. The columns keep their names, so it runs no SQL."""

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("orchestrator", "0002_duplicates_and_cancellations")]

    operations = [
        migrations.AlterField(
            "call", "sealed_arguments", models.TextField(blank=True, db_column="sealed_arguments")
        ),
        migrations.RenameField("call", "sealed_arguments", "encrypted_arguments"),
    ]

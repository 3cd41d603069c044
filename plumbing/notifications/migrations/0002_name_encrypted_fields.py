"""This migration renames fields in Python only. The columns keep their names, so it runs no SQL."""

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("notifications", "0001_initial")]

    operations = [
        migrations.AlterField(
            "channel", "sealed_url", models.TextField(blank=True, db_column="sealed_url")
        ),
        migrations.RenameField("channel", "sealed_url", "encrypted_url"),
        migrations.AlterField(
            "channel", "sealed_key", models.TextField(blank=True, db_column="sealed_key")
        ),
        migrations.RenameField("channel", "sealed_key", "encrypted_key"),
    ]

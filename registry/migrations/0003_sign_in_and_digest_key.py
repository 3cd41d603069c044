from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("registry", "0002_presets_and_immutable_versions"),
    ]

    operations = [
        migrations.CreateModel(
            name="DigestKey",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("ciphertext", models.TextField()),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="SignInAttempt",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.TextField(db_index=True)),
                ("place", models.TextField(db_index=True)),
                ("at", models.DateTimeField(auto_now_add=True)),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.AddField(
            model_name="person",
            name="subject",
            field=models.TextField(blank=True, db_default="", default="", editable=False),
        ),
        migrations.AddConstraint(
            model_name="person",
            constraint=models.UniqueConstraint(
                condition=models.Q(("subject", ""), _negated=True),
                fields=("subject",),
                name="one_subject",
            ),
        ),
    ]

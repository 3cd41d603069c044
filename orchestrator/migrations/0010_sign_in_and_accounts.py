import django.contrib.postgres.fields
import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("orchestrator", "0009_limits_and_targets"),
        ("registry", "0010_limits_and_tests"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        # The key must stop being the primary one before it can be null, or another be added.
        migrations.AlterField(
            model_name="rollingtask",
            name="key",
            field=models.OneToOneField(
                on_delete=django.db.models.deletion.CASCADE, to="registry.key"
            ),
        ),
        migrations.AlterField(
            model_name="rollingtask",
            name="key",
            field=models.OneToOneField(
                null=True, on_delete=django.db.models.deletion.CASCADE, to="registry.key"
            ),
        ),
        migrations.AddField(
            model_name="rollingtask",
            name="agent",
            field=models.TextField(blank=True, db_default="", default=""),
        ),
        migrations.AddField(
            model_name="rollingtask",
            name="id",
            field=models.BigAutoField(
                auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
            ),
        ),
        migrations.AddField(
            model_name="rollingtask",
            name="person",
            field=models.ForeignKey(
                null=True, on_delete=django.db.models.deletion.CASCADE, to=settings.AUTH_USER_MODEL
            ),
        ),
        migrations.AddField(
            model_name="task",
            name="cleared_at",
            field=django.contrib.postgres.fields.ArrayField(
                base_field=models.DateTimeField(), db_default=[], default=list, size=None
            ),
        ),
        migrations.AddField(
            model_name="task",
            name="cleared_distrust",
            field=models.TextField(blank=True, db_default="", default=""),
        ),
        migrations.AddField(
            model_name="task",
            name="is_trial",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.AddField(
            model_name="task",
            name="person_id",
            field=models.BigIntegerField(null=True),
        ),
        migrations.AddIndex(
            model_name="task",
            index=models.Index(
                condition=models.Q(("closed_at", None), ("person_id__isnull", False)),
                fields=["person_id"],
                name="task_open_of_person",
            ),
        ),
        migrations.AddConstraint(
            model_name="rollingtask",
            constraint=models.UniqueConstraint(
                fields=("person", "agent"), name="one_rolling_task_a_person"
            ),
        ),
    ]

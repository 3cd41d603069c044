import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("registry", "0008_proposal_sources")]

    operations = [
        migrations.AlterModelTable("Grant", "registry_grant"),
        migrations.RenameModel("Grant", "Permission"),
        migrations.AlterField(
            model_name="permission",
            name="policy",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE,
                related_name="permissions",
                to="registry.permissionpolicy",
            ),
        ),
        migrations.AddField(
            model_name="route",
            name="grant_max_calls",
            field=models.PositiveIntegerField(
                blank=True,
                help_text="With a grant, a reviewer approves a call and further ones like it in "
                "the same task. Leave this and the next field blank to allow no grants.",
                null=True,
                verbose_name="most calls in a grant",
            ),
        ),
        migrations.AddField(
            model_name="route",
            name="grant_max_s",
            field=models.PositiveIntegerField(blank=True, null=True, verbose_name="longest grant"),
        ),
    ]

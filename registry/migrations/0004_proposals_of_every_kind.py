from typing import Any

import django.contrib.postgres.fields
from django.conf import settings
from django.db import migrations, models


def describe_stored_proposals(apps: Any, schema_editor: Any) -> None:
    """Until now, a proposal was either for the policy or for one person's groups."""
    proposals = apps.get_model("registry", "Proposal").objects
    proposals.filter(member=None).update(permissions=["registry.publish"])
    for proposal in proposals.exclude(member=None).select_related("member"):
        member = proposal.member
        proposal.kind, proposal.name = "person", member.username
        proposal.permissions = ["registry.change_person"]
        if proposal.state == "open":
            proposal.before = {
                "username": member.username,
                "email": member.email,
                "roles": member.roles,
                "groups": proposal.before["groups"],
                "active": member.is_active,
            }
        proposal.save()


class Migration(migrations.Migration):
    dependencies = [
        ("registry", "0003_sign_in_and_digest_key"),
    ]

    operations = [
        migrations.AddField(
            model_name="proposal",
            name="acceptors",
            field=models.ManyToManyField(related_name="+", to=settings.AUTH_USER_MODEL),
        ),
        migrations.AddField(
            model_name="proposal",
            name="co_proposers",
            field=models.ManyToManyField(related_name="+", to=settings.AUTH_USER_MODEL),
        ),
        migrations.AddField(
            model_name="proposal",
            name="encrypted_secrets",
            field=models.TextField(blank=True, db_default="", default=""),
        ),
        migrations.AddField(
            model_name="proposal",
            name="fingerprint",
            field=models.TextField(blank=True, db_default="", default=""),
        ),
        migrations.AddField(
            model_name="proposal",
            name="kind",
            field=models.TextField(
                choices=[
                    ("policy", "Policy"),
                    ("person", "Person"),
                    ("credential", "Credential"),
                    ("channel", "Channel"),
                    ("key", "Key"),
                ],
                db_default="policy",
                default="policy",
            ),
        ),
        migrations.AddField(
            model_name="proposal",
            name="name",
            field=models.TextField(blank=True, db_default="", default=""),
        ),
        migrations.AddField(
            model_name="proposal",
            name="permissions",
            field=django.contrib.postgres.fields.ArrayField(
                base_field=models.TextField(), db_default=[], default=list, size=None
            ),
        ),
        migrations.AlterField(
            model_name="governance",
            name="four_eyes",
            field=models.BooleanField(
                default=False,
                help_text="A publish, and a change to people, credentials, channels or agents' keys, becomes a proposal that another governance user must accept. So does switching this off.",
                verbose_name="second-person review",
            ),
        ),
        migrations.AlterField(
            model_name="proposal",
            name="state",
            field=models.TextField(
                choices=[
                    ("open", "Open"),
                    ("accepted", "Accepted"),
                    ("declined", "Declined"),
                    ("lapsed", "Lapsed"),
                ],
                default="open",
            ),
        ),
        migrations.AddConstraint(
            model_name="proposal",
            constraint=models.CheckConstraint(
                condition=models.Q(("state", "open"), ("encrypted_secrets", ""), _connector="OR"),
                name="only_open_proposals_hold_secrets",
            ),
        ),
        migrations.RunPython(describe_stored_proposals, migrations.RunPython.noop),
    ]

import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

import plumbing.fields


class Migration(migrations.Migration):
    dependencies = [
        ("oauth2_provider", "0022_refreshtoken_token_family_index"),
        ("registry", "0010_limits_and_tests"),
    ]

    operations = [
        migrations.CreateModel(
            name="HostRegistration",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "by_request",
                    models.BooleanField(
                        default=True,
                        help_text="A host asks for a client id. Most desktop hosts do.",
                        verbose_name="by dynamic registration",
                    ),
                ),
                (
                    "by_document",
                    models.BooleanField(
                        default=True,
                        help_text="A host's client id is an address that Callwarden reads. Switch this off if Callwarden cannot reach the internet.",
                        verbose_name="by a metadata document",
                    ),
                ),
                (
                    "destinations",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=list,
                        help_text="One per line: a site such as claude.ai, localhost for the person's own computer, or a program such as cursor://. Blank: anywhere.",
                        verbose_name="only if they redirect to",
                    ),
                ),
            ],
            options={
                "verbose_name": "registration of hosts",
                "verbose_name_plural": "registration of hosts",
            },
        ),
        migrations.CreateModel(
            name="Host",
            fields=[],
            options={
                "verbose_name": "MCP host",
                "ordering": ["-created"],
                "proxy": True,
                "indexes": [],
                "constraints": [],
            },
            bases=("oauth2_provider.application",),
        ),
        migrations.AddField(
            model_name="agent",
            name="may_clear_distrust",
            field=models.BooleanField(
                db_default=False,
                default=False,
                help_text="Somebody who has signed in can make their task trusted again. Nothing checks that they have started a new conversation.",
                verbose_name="people may clear distrust",
            ),
        ),
        migrations.AddField(
            model_name="agent",
            name="sign_in",
            field=models.BooleanField(
                db_default=False,
                default=False,
                help_text="People with one of these user roles can use it from their MCP host, without a key.",
                verbose_name="people may sign in",
            ),
        ),
        migrations.AddField(
            model_name="person",
            name="user_role",
            field=models.CharField(
                blank=True,
                db_default="",
                default="",
                help_text="The role that permissions and rules see when they sign in from an MCP host.",
                max_length=200,
            ),
        ),
        migrations.AlterField(
            model_name="proposal",
            name="kind",
            field=models.TextField(
                choices=[
                    ("policy", "Policy"),
                    ("person", "Person"),
                    ("credential", "Credential"),
                    ("channel", "Channel"),
                    ("key", "Key"),
                    ("account", "Account"),
                ],
                db_default="policy",
                default="policy",
            ),
        ),
        migrations.CreateModel(
            name="AllowedAgent",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("agent", models.CharField(max_length=200)),
                ("allowed_at", models.DateTimeField(auto_now_add=True)),
                (
                    "person",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "ordering": ["agent"],
                "default_permissions": [],
                "constraints": [
                    models.UniqueConstraint(fields=("person", "agent"), name="allowed_once")
                ],
            },
        ),
        migrations.CreateModel(
            name="ConnectedAccount",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("login", models.TextField()),
                ("upstream", models.TextField()),
                ("connected_at", models.DateTimeField(auto_now_add=True)),
                ("connected_by", models.TextField(blank=True)),
                ("ciphertext", models.TextField()),
                ("has_refresh_token", models.BooleanField()),
                ("generation", models.PositiveIntegerField(default=0)),
                ("refresh_at", models.DateTimeField(null=True)),
                ("leased_until", models.DateTimeField(null=True)),
                (
                    "person",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "ordering": ["upstream"],
                "default_permissions": [],
                "constraints": [
                    models.UniqueConstraint(
                        fields=("login", "person"), name="one_account_a_person"
                    ),
                    models.UniqueConstraint(
                        condition=models.Q(("person", None)),
                        fields=("login",),
                        name="one_shared_account",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="Consent",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("agent", models.CharField(max_length=200)),
                ("destination", models.TextField()),
                ("given_at", models.DateTimeField()),
                ("ends_at", models.DateTimeField()),
                (
                    "person",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="consents",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "host",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="consents",
                        to="registry.host",
                    ),
                ),
            ],
            options={
                "ordering": ["-given_at"],
                "default_permissions": [],
                "constraints": [
                    models.UniqueConstraint(fields=("person", "host"), name="one_consent")
                ],
            },
        ),
    ]

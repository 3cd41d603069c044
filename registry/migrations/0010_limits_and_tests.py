import django.db.models.deletion
from django.db import migrations, models

import plumbing.fields
import registry.models.rules


class Migration(migrations.Migration):
    dependencies = [
        ("registry", "0009_grants"),
    ]

    operations = [
        migrations.CreateModel(
            name="PolicyTest",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200, unique=True)),
                ("tool", models.CharField(max_length=200)),
                ("arguments", plumbing.fields.JSONTextField(blank=True, default=dict)),
                (
                    "target",
                    plumbing.fields.JSONTextField(
                        blank=True,
                        help_text="What the tool's preview would return. Needed if a rule reads the target.",
                        null=True,
                    ),
                ),
                (
                    "expect",
                    models.CharField(
                        choices=[("allow", "Allow"), ("hold", "Hold"), ("refuse", "Refuse")],
                        max_length=10,
                    ),
                ),
                (
                    "because",
                    models.CharField(
                        blank=True,
                        help_text="The name of the rule or limit that must hold or refuse it, or the code of the refusal. Blank: any cause will do.",
                        max_length=200,
                    ),
                ),
                ("task_type", models.CharField(max_length=200)),
                (
                    "agent",
                    models.CharField(
                        blank=True, help_text="Blank: any that may open it.", max_length=200
                    ),
                ),
                ("user_id", models.TextField(blank=True, verbose_name="user")),
                ("user_role", models.TextField(blank=True)),
                ("goal", models.TextField(blank=True)),
                ("attributes", plumbing.fields.JSONTextField(blank=True, default=dict)),
                ("trusted", models.BooleanField(default=True, verbose_name="opened as trusted")),
                (
                    "trusted_results",
                    plumbing.fields.JSONTextField(
                        blank=True,
                        default=list,
                        help_text="A list of what it read while it was trusted.",
                    ),
                ),
                (
                    "has_read_untrusted",
                    models.BooleanField(default=False, verbose_name="has read untrusted content"),
                ),
                (
                    "has_read_private",
                    models.BooleanField(default=False, verbose_name="has read private data"),
                ),
                (
                    "now",
                    models.CharField(
                        blank=True,
                        help_text="Such as 2030-01-31T09:00:00+11:00. Blank: noon UTC on this week's Wednesday.",
                        max_length=40,
                        verbose_name="time",
                    ),
                ),
                (
                    "totals",
                    plumbing.fields.JSONTextField(
                        blank=True,
                        default=dict,
                        help_text='What other calls have used of each limit, such as {"monthly-refunds": 290}.',
                    ),
                ),
            ],
            options={
                "verbose_name": "test",
                "ordering": ["name"],
                "abstract": False,
            },
        ),
        migrations.AddField(
            model_name="policyversion",
            name="limits_since",
            field=plumbing.fields.JSONTextField(
                db_default=models.Value("{}", models.TextField()), default=dict
            ),
        ),
        migrations.AddField(
            model_name="tool",
            name="grounded_arguments",
            field=plumbing.fields.LinesField(
                blank=True,
                db_default=models.Value("[]", models.TextField()),
                default=list,
                help_text="Name every argument that says where a call goes, such as its recipients. A task that has seen untrusted content may then still make the call, if their values came from its goal, its attributes or a result from before.",
            ),
        ),
        migrations.AlterField(
            model_name="rule",
            name="when",
            field=models.TextField(
                default="true",
                help_text="A CEL condition over args, target, tool, task, user, agent and now, such as args.amount > 200. A condition that cannot be evaluated denies the call, so guard an optional argument: has(args.amount) && args.amount > 200.",
            ),
        ),
        migrations.AlterField(
            model_name="tool",
            name="preview_tool",
            field=models.CharField(
                blank=True,
                help_text="A read tool that shows the call's target to reviewers, rules and limits.",
                max_length=200,
            ),
        ),
        migrations.CreateModel(
            name="Limit",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200, unique=True)),
                (
                    "tools",
                    plumbing.fields.LinesField(
                        default=registry.models.rules.everything,
                        help_text="In a name, * stands for any text.",
                    ),
                ),
                ("sum", models.TextField(blank=True)),
                ("per", models.TextField(blank=True)),
                ("max", models.CharField(max_length=32, verbose_name="at most")),
                ("window_s", models.PositiveIntegerField(verbose_name="in any")),
                (
                    "effect",
                    models.CharField(
                        choices=[("deny", "Deny"), ("require_approval", "Require approval")],
                        default="deny",
                        max_length=20,
                    ),
                ),
                (
                    "message",
                    models.TextField(
                        blank=True, help_text="Shown to the model and to the reviewer."
                    ),
                ),
                (
                    "route",
                    models.ForeignKey(
                        blank=True,
                        help_text="Who decides a call that this limit holds. None: the tool's route.",
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        to="registry.route",
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
                "abstract": False,
            },
        ),
    ]

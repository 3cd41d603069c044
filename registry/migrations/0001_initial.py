import django.contrib.auth.validators
import django.contrib.postgres.fields
import django.core.validators
import django.db.models.deletion
import django.utils.timezone
from django.conf import settings
from django.db import migrations, models

import plumbing.fields
import registry.models.rules
import registry.models.tools


class Migration(migrations.Migration):
    initial = True

    dependencies = []

    operations = [
        migrations.CreateModel(
            name="Person",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("password", models.CharField(max_length=128, verbose_name="password")),
                (
                    "last_login",
                    models.DateTimeField(blank=True, null=True, verbose_name="last login"),
                ),
                (
                    "username",
                    models.CharField(
                        max_length=150,
                        unique=True,
                        validators=[django.contrib.auth.validators.UnicodeUsernameValidator()],
                    ),
                ),
                (
                    "email",
                    models.EmailField(
                        blank=True,
                        help_text="Nobody can approve a call whose user id is their user name or this address.",
                        max_length=254,
                        verbose_name="e-mail",
                    ),
                ),
                (
                    "roles",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.CharField(
                            choices=[
                                (
                                    "admin",
                                    "Admin: people, keys, upstream addresses and credentials",
                                ),
                                ("governance", "Governance: edits and publishes the policy"),
                                ("reviewer", "Reviewer: decides held calls"),
                                ("auditor", "Auditor: reads the log"),
                            ],
                            max_length=20,
                        ),
                        blank=True,
                        default=list,
                        size=None,
                    ),
                ),
                (
                    "groups",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=list,
                        help_text="One per line, as routes name them.",
                        verbose_name="reviewer groups",
                    ),
                ),
                (
                    "is_active",
                    models.BooleanField(
                        default=True,
                        help_text="An inactive person can use no page and no token.",
                        verbose_name="active",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "people",
                "ordering": ["username"],
            },
        ),
        migrations.CreateModel(
            name="AccessToken",
            fields=[
                ("client", models.TextField(primary_key=True, serialize=False)),
                ("ciphertext", models.TextField()),
                ("refresh_at", models.DateTimeField()),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Agent",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200, unique=True)),
                (
                    "description",
                    models.TextField(blank=True, help_text="What it is for, and who runs it."),
                ),
                (
                    "roles",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=registry.models.rules.everything,
                        help_text="The user roles that it may act for, one per line. * is any role.",
                        verbose_name="user roles",
                    ),
                ),
                (
                    "calls_per_minute",
                    models.PositiveIntegerField(
                        blank=True, help_text="Over all of its tasks. Blank: no limit.", null=True
                    ),
                ),
                (
                    "tasks_per_day",
                    models.PositiveIntegerField(
                        blank=True, help_text="Blank: no limit.", null=True
                    ),
                ),
                (
                    "writes_per_day",
                    models.PositiveIntegerField(
                        blank=True,
                        default=1000,
                        help_text="Over all of its tasks. Blank: no limit.",
                        null=True,
                    ),
                ),
                (
                    "mcp_window_s",
                    models.PositiveIntegerField(
                        default=3600,
                        help_text="In seconds. MCP calls that name no task get a fresh budget this often, under the first task type below.",
                        verbose_name="MCP window",
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Credential",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "name",
                    models.SlugField(
                        help_text="Upstreams refer to this name.", max_length=200, unique=True
                    ),
                ),
                (
                    "origin",
                    models.CharField(
                        help_text="The only address that this is ever sent to, such as https://billing.internal.",
                        max_length=300,
                    ),
                ),
                ("ciphertext", models.TextField()),
                ("updated_at", models.DateTimeField(auto_now=True)),
            ],
            options={
                "ordering": ["name"],
            },
        ),
        migrations.CreateModel(
            name="Governance",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "four_eyes",
                    models.BooleanField(
                        default=False,
                        help_text="A publish, or a change to a reviewer group, becomes a proposal that another governance user must accept. So does switching this off.",
                        verbose_name="second-person review",
                    ),
                ),
            ],
            options={
                "verbose_name": "governance",
                "verbose_name_plural": "governance",
            },
        ),
        migrations.CreateModel(
            name="PolicyVersion",
            fields=[
                ("number", models.PositiveIntegerField(primary_key=True, serialize=False)),
                ("document", plumbing.fields.JSONTextField()),
                ("published_at", models.DateTimeField(auto_now_add=True)),
                ("published_by", models.TextField()),
                ("accepted_by", models.TextField(blank=True)),
                ("note", models.TextField(blank=True)),
                (
                    "changed",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.TextField(), default=list, size=None
                    ),
                ),
            ],
            options={
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Route",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200, unique=True)),
                (
                    "group",
                    models.CharField(
                        blank=True,
                        help_text="Only reviewers in this group. Blank: any reviewer.",
                        max_length=200,
                    ),
                ),
                (
                    "quorum",
                    models.PositiveSmallIntegerField(
                        default=1,
                        help_text="How many different people must approve. One rejection ends the call.",
                    ),
                ),
                (
                    "expires_s",
                    models.PositiveIntegerField(
                        default=86400,
                        help_text="In seconds. An undecided call is never sent.",
                        verbose_name="expires after",
                    ),
                ),
                (
                    "escalate_after_s",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="In seconds. Blank: never.",
                        null=True,
                        verbose_name="escalate after",
                    ),
                ),
                (
                    "escalate_to",
                    models.CharField(
                        blank=True,
                        help_text="A second group, which may then decide as well.",
                        max_length=200,
                    ),
                ),
                (
                    "notify",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=list,
                        help_text="Channels for holds and escalations, one per line. Blank: the default ones.",
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Upstream",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200, unique=True)),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("http", "HTTP API"),
                            ("mcp", "MCP server"),
                            ("postgres", "PostgreSQL database"),
                            ("python", "Python functions"),
                            ("webhook", "Webhook receivers"),
                        ],
                        default="http",
                        max_length=20,
                    ),
                ),
                (
                    "description",
                    models.TextField(blank=True, help_text="For staff. Models never see it."),
                ),
                (
                    "url",
                    models.CharField(
                        blank=True,
                        help_text="Such as https://billing.internal/v2, https://tools.internal/mcp or postgresql://reader@db.internal/shop.",
                        max_length=2000,
                        verbose_name="URL",
                    ),
                ),
                (
                    "urls",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=list,
                        help_text="For webhooks: one URL per line.",
                        verbose_name="receivers",
                    ),
                ),
                (
                    "command",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=list,
                        help_text="For an MCP server over stdio: the program, then one argument per line. The operator must have listed it in CALLWARDEN_STDIO_COMMANDS.",
                    ),
                ),
                (
                    "auth",
                    plumbing.fields.JSONTextField(
                        blank=True,
                        help_text='Names a stored credential, never holds one: {"bearer": {"secret": "NAME"}}. Instead of bearer: basic, header, oauth, password (PostgreSQL) or signing (webhooks).',
                        null=True,
                        verbose_name="credential",
                    ),
                ),
                (
                    "read_auth",
                    plumbing.fields.JSONTextField(
                        blank=True,
                        help_text="A weaker one, given the same way.",
                        null=True,
                        verbose_name="credential for reads",
                    ),
                ),
                (
                    "max_concurrency",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="Over all callers. Blank: no limit.",
                        null=True,
                        verbose_name="calls at once",
                    ),
                ),
                (
                    "calls_per_second",
                    models.FloatField(
                        blank=True, help_text="Over all callers. Blank: no limit.", null=True
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="BudgetPolicy",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200, unique=True)),
                (
                    "reviewed_at",
                    models.DateTimeField(default=django.utils.timezone.now, editable=False),
                ),
                (
                    "calls",
                    models.PositiveIntegerField(
                        default=50, help_text="Calls of every kind, per task."
                    ),
                ),
                (
                    "read",
                    models.PositiveIntegerField(
                        blank=True, help_text="Blank: no limit.", null=True, verbose_name="reads"
                    ),
                ),
                (
                    "write",
                    models.PositiveIntegerField(
                        blank=True, help_text="Blank: no limit.", null=True, verbose_name="writes"
                    ),
                ),
                (
                    "execute",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="Blank: no limit.",
                        null=True,
                        verbose_name="executions",
                    ),
                ),
                (
                    "admin",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="Blank: no limit.",
                        null=True,
                        verbose_name="admin calls",
                    ),
                ),
                (
                    "cost",
                    models.CharField(
                        blank=True,
                        help_text="The sum of the tools' costs. Blank: no limit.",
                        max_length=32,
                    ),
                ),
                (
                    "hold_writes",
                    models.BooleanField(
                        default=False,
                        help_text="Every call but a read waits for a person.",
                        verbose_name="hold every write",
                    ),
                ),
                (
                    "max_repeats",
                    models.PositiveIntegerField(
                        default=3,
                        help_text="How often a read may return the same result, or the same write be sent, before it counts as a loop.",
                        verbose_name="repeats",
                    ),
                ),
                (
                    "max_refusals",
                    models.PositiveIntegerField(
                        default=25,
                        help_text="After this many refused or rejected calls, a task stops.",
                        verbose_name="refusals",
                    ),
                ),
                (
                    "owner",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "budget policies",
                "ordering": ["name"],
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Drift",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("tool", models.TextField()),
                ("pin", models.TextField()),
                ("definition", plumbing.fields.JSONTextField(null=True)),
                ("noticed_at", models.DateTimeField(auto_now_add=True)),
            ],
            options={
                "ordering": ["tool"],
                "default_permissions": [],
                "unique_together": {("tool", "pin")},
            },
        ),
        migrations.CreateModel(
            name="PermissionPolicy",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200, unique=True)),
                (
                    "reviewed_at",
                    models.DateTimeField(default=django.utils.timezone.now, editable=False),
                ),
                (
                    "owner",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "permission policies",
                "ordering": ["name"],
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Grant",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "role",
                    models.CharField(
                        default="*",
                        help_text="As the agent states it. * is anyone.",
                        max_length=200,
                        verbose_name="user role",
                    ),
                ),
                (
                    "scopes",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=list,
                        help_text="One per line, such as read:* or write:billing.",
                    ),
                ),
                (
                    "policy",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="grants",
                        to="registry.permissionpolicy",
                    ),
                ),
            ],
            options={
                "ordering": ["pk"],
            },
        ),
        migrations.CreateModel(
            name="Proposal",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("before", plumbing.fields.JSONTextField()),
                ("after", plumbing.fields.JSONTextField()),
                ("note", models.TextField(blank=True)),
                ("proposed_by", models.TextField()),
                ("proposed_at", models.DateTimeField(auto_now_add=True)),
                (
                    "state",
                    models.TextField(
                        choices=[
                            ("open", "Open"),
                            ("accepted", "Accepted"),
                            ("declined", "Declined"),
                        ],
                        default="open",
                    ),
                ),
                ("decided_by", models.TextField(blank=True)),
                (
                    "member",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "proposer",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "ordering": ["-pk"],
                "default_permissions": [],
            },
        ),
        migrations.CreateModel(
            name="Rule",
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
                        help_text="One name per line. * stands for any text.",
                    ),
                ),
                (
                    "when",
                    models.TextField(
                        default="true",
                        help_text="A CEL condition over args, tool, task, user, agent and now, such as args.amount > 200. A condition that cannot be evaluated denies the call, so guard an optional argument: has(args.amount) && args.amount > 200.",
                    ),
                ),
                (
                    "effect",
                    models.CharField(
                        choices=[("deny", "Deny"), ("require_approval", "Require approval")],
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
                    "shadow",
                    models.BooleanField(
                        default=False,
                        help_text="Only record in the log what this rule would have done.",
                    ),
                ),
                (
                    "route",
                    models.ForeignKey(
                        blank=True,
                        help_text="Who decides a call that this rule holds. Blank: the tool's route.",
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
        migrations.CreateModel(
            name="TaskType",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200, unique=True)),
                (
                    "description",
                    models.TextField(blank=True, help_text="For staff. Models never see it."),
                ),
                (
                    "on_untrusted",
                    models.CharField(
                        choices=[("deny", "Deny"), ("require_approval", "Require approval")],
                        default="deny",
                        help_text="What happens to a call above low risk once a task has seen untrusted content.",
                        max_length=20,
                        verbose_name="when untrusted",
                    ),
                ),
                (
                    "always_untrusted",
                    models.BooleanField(
                        default=False, help_text="Tasks start untrusted, whatever the agent says."
                    ),
                ),
                (
                    "max_tools",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="A model sees this many, chosen by the task's goal, and can search for the rest. Blank: all of them.",
                        null=True,
                        verbose_name="tools shown",
                    ),
                ),
                (
                    "idle_close_s",
                    models.PositiveIntegerField(
                        default=86400,
                        help_text="In seconds. A task with a pending call is not idle.",
                        verbose_name="close when idle for",
                    ),
                ),
                (
                    "budget_policy",
                    models.ForeignKey(
                        help_text="How much a task may do. A task keeps the budget that it opened with.",
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="task_types",
                        to="registry.budgetpolicy",
                    ),
                ),
                (
                    "permission_policy",
                    models.ForeignKey(
                        help_text="Which tools a task may call. Open tasks lose a scope that you take away, and never gain one.",
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="task_types",
                        to="registry.permissionpolicy",
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Tool",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=200, unique=True)),
                (
                    "description",
                    models.TextField(
                        blank=True,
                        help_text="The model reads this. Say what the tool does, and when not to use it.",
                    ),
                ),
                (
                    "http_method",
                    models.CharField(
                        choices=[
                            ("GET", "GET"),
                            ("POST", "POST"),
                            ("PUT", "PUT"),
                            ("PATCH", "PATCH"),
                            ("DELETE", "DELETE"),
                        ],
                        default="GET",
                        max_length=10,
                        verbose_name="method",
                    ),
                ),
                (
                    "http_path",
                    models.CharField(
                        blank=True,
                        help_text="Such as /orders/{order_id}. Other arguments go in the JSON body, or in the query for GET and DELETE.",
                        max_length=2000,
                        verbose_name="path",
                    ),
                ),
                (
                    "input_schema",
                    plumbing.fields.JSONTextField(
                        default=registry.models.tools._no_arguments,
                        help_text="A JSON Schema. A call that does not fit is refused.",
                    ),
                ),
                (
                    "output_schema",
                    plumbing.fields.JSONTextField(
                        blank=True,
                        help_text="Optional. A result that does not fit is withheld.",
                        null=True,
                    ),
                ),
                (
                    "operation",
                    models.CharField(
                        choices=[
                            ("read", "Read"),
                            ("write", "Write"),
                            ("execute", "Execute"),
                            ("admin", "Admin"),
                        ],
                        help_text="Choose Read only if a call changes nothing and can safely be repeated.",
                        max_length=10,
                    ),
                ),
                (
                    "scope",
                    models.CharField(
                        blank=True,
                        help_text="A task needs operation:scope to call this tool. Blank: the upstream's name.",
                        max_length=200,
                    ),
                ),
                (
                    "risk",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("low", "Low"),
                            ("medium", "Medium"),
                            ("high", "High"),
                            ("critical", "Critical"),
                        ],
                        help_text="High and critical calls always wait for a person, who must give a reason to approve a critical one. Blank: low for a read, otherwise high.",
                        max_length=10,
                    ),
                ),
                (
                    "summary",
                    models.CharField(
                        blank=True,
                        help_text="A plain sentence, such as Refund {amount:.2f} on order {order_id}.",
                        max_length=300,
                    ),
                ),
                (
                    "preview_tool",
                    models.CharField(
                        blank=True,
                        help_text="A read tool that shows reviewers the call's target.",
                        max_length=200,
                    ),
                ),
                (
                    "preview_arguments",
                    plumbing.fields.JSONTextField(
                        blank=True,
                        default=dict,
                        help_text='Its arguments, each from one of this call\'s: {"id": "order_id"}.',
                    ),
                ),
                (
                    "preview_watch",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=list,
                        help_text="One per line. If one changes before the call is sent, it is held again.",
                        verbose_name="watched fields",
                    ),
                ),
                (
                    "timeout_s",
                    models.FloatField(
                        blank=True,
                        help_text="In seconds, from when the tool is called. Blank: 5, or 30 for SQL.",
                        null=True,
                        verbose_name="timeout",
                    ),
                ),
                (
                    "sla_s",
                    models.FloatField(
                        blank=True,
                        help_text="In seconds, for 95% of its calls. Blank: the timeout.",
                        null=True,
                        verbose_name="latency target",
                    ),
                ),
                (
                    "max_result_chars",
                    models.PositiveIntegerField(
                        default=2000,
                        help_text="In characters. A longer result is cut.",
                        verbose_name="result limit",
                    ),
                ),
                (
                    "cost",
                    models.CharField(
                        default="0",
                        help_text="Per call, in the unit that your budgets use.",
                        max_length=32,
                    ),
                ),
                (
                    "idempotent",
                    models.BooleanField(
                        default=False,
                        help_text="Sending the same call twice has the effect of sending it once.",
                    ),
                ),
                (
                    "secret_arguments",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=list,
                        help_text="One per line. Stored encrypted and never shown.",
                    ),
                ),
                (
                    "unknown_arguments",
                    models.CharField(
                        choices=[("reject", "Reject"), ("allow", "Allow")],
                        default="reject",
                        help_text="What to do with a top-level argument that the schema does not declare.",
                        max_length=10,
                    ),
                ),
                (
                    "reads_private",
                    models.BooleanField(
                        default=False,
                        help_text="Results hold data that must not leave, such as customer records.",
                        verbose_name="reads private data",
                    ),
                ),
                (
                    "sends_external",
                    models.BooleanField(
                        default=False,
                        help_text="Arguments reach outsiders, as with e-mail or fetching a URL. It is held once a task has had both private data and untrusted content.",
                        verbose_name="sends outside",
                    ),
                ),
                (
                    "mask_personal_data",
                    models.BooleanField(
                        default=False,
                        help_text="Masks e-mail addresses, phone and card numbers in results.",
                    ),
                ),
                (
                    "filter_instructions",
                    models.BooleanField(
                        default=True,
                        help_text="Removes text that reads like an order to the model from results.",
                    ),
                ),
                (
                    "returns_untrusted",
                    models.BooleanField(
                        default=False,
                        help_text="Results hold text from outsiders, such as web pages or e-mail. A task that gets one is untrusted from then on.",
                        verbose_name="returns untrusted content",
                    ),
                ),
                (
                    "http_if_match",
                    models.CharField(
                        blank=True,
                        help_text="An argument that is sent as this header, so that stale data is turned down.",
                        max_length=200,
                        verbose_name="If-Match argument",
                    ),
                ),
                (
                    "http_parameters",
                    plumbing.fields.JSONTextField(
                        blank=True,
                        default=dict,
                        help_text='Arguments that go elsewhere, such as {"page": {"in": "query"}}.',
                        verbose_name="parameters",
                    ),
                ),
                (
                    "http_body",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("json", "Json"),
                            ("form", "Form"),
                            ("multipart", "Multipart"),
                            ("text", "Text"),
                            ("none", "None"),
                        ],
                        help_text="Blank: JSON, or none for GET and DELETE.",
                        max_length=10,
                        verbose_name="body",
                    ),
                ),
                (
                    "http_body_argument",
                    models.CharField(
                        blank=True,
                        help_text="One argument that is the whole body.",
                        max_length=200,
                        verbose_name="body argument",
                    ),
                ),
                (
                    "http_content_type",
                    models.CharField(blank=True, max_length=200, verbose_name="content type"),
                ),
                (
                    "http_files",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=list,
                        help_text="For a multipart body, one per line.",
                        verbose_name="file arguments",
                    ),
                ),
                (
                    "mcp_name",
                    models.CharField(
                        blank=True,
                        help_text="Blank: the same as here.",
                        max_length=200,
                        verbose_name="name on the server",
                    ),
                ),
                (
                    "mcp_pin",
                    models.CharField(
                        blank=True,
                        help_text="Set by importing. Calls are refused while the server's definition differs.",
                        max_length=64,
                        verbose_name="pin",
                    ),
                ),
                (
                    "sql_statement",
                    models.TextField(
                        blank=True,
                        help_text="One statement, with arguments written as %(name)s.",
                        verbose_name="statement",
                    ),
                ),
                (
                    "sql_max_rows",
                    models.PositiveIntegerField(default=100, verbose_name="row limit"),
                ),
                (
                    "python_function",
                    models.CharField(
                        blank=True,
                        help_text="A name under callwarden.tools.",
                        max_length=200,
                        verbose_name="function",
                    ),
                ),
                (
                    "webhook_event",
                    models.CharField(
                        blank=True,
                        help_text="Blank: the tool's name.",
                        max_length=200,
                        verbose_name="event type",
                    ),
                ),
                ("imported", plumbing.fields.JSONTextField(editable=False, null=True)),
                (
                    "cache_ttl_s",
                    models.PositiveIntegerField(
                        default=0,
                        help_text="In seconds. For reads, per agent and user.",
                        verbose_name="cache for",
                    ),
                ),
                (
                    "mode",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("parallel-safe", "Parallel safe"),
                            ("sequential-only", "Sequential only"),
                            ("fan-out-bounded", "Fan out bounded"),
                            ("dependent", "Dependent"),
                        ],
                        help_text="Blank: parallel safe for a read, otherwise sequential only.",
                        max_length=20,
                    ),
                ),
                (
                    "error_mode",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("partial-success", "Partial success"),
                            ("fail-fast", "Fail fast"),
                        ],
                        help_text="Fail fast stops the turn's other fail-fast calls. Blank: partial success for a read, otherwise fail fast.",
                        max_length=20,
                    ),
                ),
                (
                    "max_concurrency",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="Per task. Blank: no limit.",
                        null=True,
                        verbose_name="calls at once",
                    ),
                ),
                (
                    "backoff_ms",
                    models.PositiveIntegerField(
                        default=200,
                        help_text="In milliseconds. Each further wait doubles.",
                        verbose_name="first retry after",
                    ),
                ),
                (
                    "batch_max_items",
                    models.PositiveIntegerField(
                        blank=True,
                        help_text="Also offers this tool as NAME_batch. Blank: no batches.",
                        null=True,
                        verbose_name="items in a batch",
                    ),
                ),
                (
                    "batch_method",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("GET", "GET"),
                            ("POST", "POST"),
                            ("PUT", "PUT"),
                            ("PATCH", "PATCH"),
                            ("DELETE", "DELETE"),
                        ],
                        max_length=10,
                    ),
                ),
                (
                    "batch_path",
                    models.CharField(
                        blank=True,
                        help_text="An endpoint that takes all the items at once. Blank: a request for each.",
                        max_length=2000,
                    ),
                ),
                (
                    "batch_items_key",
                    models.CharField(
                        blank=True,
                        default="items",
                        help_text="The key that holds them in its body. Blank: a bare array.",
                        max_length=200,
                    ),
                ),
                (
                    "batch_results_key",
                    models.CharField(
                        blank=True,
                        help_text="The key of its reply that has a result for each item.",
                        max_length=200,
                    ),
                ),
                (
                    "route",
                    models.ForeignKey(
                        blank=True,
                        help_text="Who decides when this tool is held. Blank: any one reviewer, within a day.",
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        to="registry.route",
                    ),
                ),
                (
                    "upstream",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="tools",
                        to="registry.upstream",
                    ),
                ),
            ],
            options={
                "ordering": ["name"],
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Dependency",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "required_fields",
                    plumbing.fields.LinesField(
                        blank=True,
                        default=list,
                        help_text="One per line. Each must be in that tool's result, with the value that the argument of the same name has.",
                    ),
                ),
                (
                    "dependent",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="dependencies",
                        to="registry.tool",
                    ),
                ),
                (
                    "tool",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.RESTRICT,
                        related_name="+",
                        to="registry.tool",
                        verbose_name="runs after",
                    ),
                ),
            ],
            options={
                "verbose_name_plural": "dependencies",
                "ordering": ["pk"],
            },
        ),
        migrations.CreateModel(
            name="Key",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("agent", models.CharField(blank=True, max_length=200)),
                (
                    "label",
                    models.CharField(
                        blank=True, help_text="Where this key is used.", max_length=200
                    ),
                ),
                ("prefix", models.CharField(max_length=12, verbose_name="starts with")),
                ("digest", models.CharField(max_length=64, unique=True)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("expires_at", models.DateTimeField(blank=True, null=True)),
                ("revoked_at", models.DateTimeField(blank=True, null=True)),
                (
                    "person",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
            options={
                "ordering": ["-created_at"],
                "constraints": [
                    models.CheckConstraint(
                        condition=models.Q(
                            models.Q(("agent", ""), ("person__isnull", False)),
                            models.Q(models.Q(("agent", ""), _negated=True), ("person", None)),
                            _connector="OR",
                        ),
                        name="key_has_one_owner",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="AgentTaskType",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "agent",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="allowed_task_types",
                        to="registry.agent",
                    ),
                ),
                (
                    "task_type",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, to="registry.tasktype"
                    ),
                ),
            ],
            options={
                "verbose_name": "task type that it may open",
                "verbose_name_plural": "task types that it may open",
                "ordering": ["pk"],
                "unique_together": {("agent", "task_type")},
            },
        ),
        migrations.CreateModel(
            name="ArgumentTotal",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "argument",
                    models.CharField(
                        help_text="A numeric argument, such as amount.", max_length=200
                    ),
                ),
                (
                    "max",
                    models.CharField(
                        help_text="Summed over the task's calls.",
                        max_length=32,
                        verbose_name="at most",
                    ),
                ),
                (
                    "policy",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="argument_totals",
                        to="registry.budgetpolicy",
                    ),
                ),
                (
                    "tool",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, to="registry.tool"
                    ),
                ),
            ],
            options={
                "verbose_name": "total of an argument",
                "verbose_name_plural": "totals of an argument",
                "ordering": ["pk"],
                "unique_together": {("policy", "tool", "argument")},
            },
        ),
        migrations.CreateModel(
            name="ToolLimit",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "calls",
                    models.PositiveIntegerField(
                        validators=[django.core.validators.MaxValueValidator(1000000000)]
                    ),
                ),
                (
                    "policy",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="tool_limits",
                        to="registry.budgetpolicy",
                    ),
                ),
                (
                    "tool",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, to="registry.tool"
                    ),
                ),
            ],
            options={
                "verbose_name": "limit for one tool",
                "verbose_name_plural": "limits for one tool",
                "ordering": ["pk"],
                "unique_together": {("policy", "tool")},
            },
        ),
    ]

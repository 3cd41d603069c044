"""The log's tables, partitioned by retention class and then by time. Django cannot say that."""

from django.db import migrations, models

TABLES = """
CREATE TABLE audit_event (
    id bigserial,
    time timestamptz NOT NULL,
    retention text NOT NULL,
    kind text NOT NULL,
    actor text NOT NULL,
    agent text NOT NULL,
    "user" text NOT NULL,
    task uuid,
    task_type text NOT NULL,
    trace_id text NOT NULL,
    call uuid,
    tool text NOT NULL,
    operation text NOT NULL,
    risk text NOT NULL,
    code text NOT NULL,
    policy_version integer,
    digest bytea NOT NULL,
    PRIMARY KEY (id, time, retention)
) PARTITION BY LIST (retention);

CREATE TABLE audit_payload (
    event_id bigint NOT NULL,
    time timestamptz NOT NULL,
    retention text NOT NULL,
    salt bytea NOT NULL,
    body text NOT NULL,
    erasure text NOT NULL DEFAULT '',
    PRIMARY KEY (event_id, time, retention)
) PARTITION BY LIST (retention);

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF current_setting('callwarden.unguarded', true) = 'on' AND TG_TABLE_NAME LIKE 'audit%' THEN
        RETURN NULL;
    END IF;
    RAISE EXCEPTION '% is append-only', TG_TABLE_NAME USING ERRCODE = 'restrict_violation';
END $$;
"""


def guard(table: str) -> str:
    return (
        f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
        "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
    )


def partitions(table: str) -> list[str]:
    # A partition inherits row triggers but not statement triggers, so each gets its own.
    statements = [guard(table)]
    for retention in ("read", "write"):
        part = f"{table}_{retention}"
        statements += [
            f"CREATE TABLE {part} PARTITION OF {table} FOR VALUES IN ('{retention}') PARTITION BY RANGE (time)",
            f"CREATE TABLE {part}_default PARTITION OF {part} DEFAULT",
            guard(part),
            guard(f"{part}_default"),
        ]
    return statements


class Migration(migrations.Migration):
    initial = True

    operations = [
        migrations.RunSQL(
            [TABLES, *partitions("audit_event"), *partitions("audit_payload")],
            state_operations=[
                migrations.CreateModel(
                    name="Event",
                    fields=[
                        ("id", models.BigAutoField(primary_key=True, serialize=False)),
                        ("time", models.DateTimeField()),
                        (
                            "retention",
                            models.TextField(choices=[("read", "Read"), ("write", "Write")]),
                        ),
                        ("kind", models.TextField()),
                        ("actor", models.TextField()),
                        ("agent", models.TextField(blank=True)),
                        ("user", models.TextField(blank=True)),
                        ("task", models.UUIDField(null=True)),
                        ("task_type", models.TextField(blank=True)),
                        ("trace_id", models.TextField(blank=True)),
                        ("call", models.UUIDField(null=True)),
                        ("tool", models.TextField(blank=True)),
                        ("operation", models.TextField(blank=True)),
                        ("risk", models.TextField(blank=True)),
                        ("code", models.TextField(blank=True)),
                        ("policy_version", models.IntegerField(null=True)),
                        ("digest", models.BinaryField()),
                    ],
                    options={
                        "default_permissions": ["view"],
                    },
                ),
                migrations.CreateModel(
                    name="Payload",
                    fields=[
                        ("event_id", models.BigIntegerField(primary_key=True, serialize=False)),
                        ("time", models.DateTimeField()),
                        (
                            "retention",
                            models.TextField(choices=[("read", "Read"), ("write", "Write")]),
                        ),
                        ("salt", models.BinaryField()),
                        ("body", models.TextField()),
                        ("erasure", models.TextField(db_default="")),
                    ],
                    options={
                        "default_permissions": [],
                    },
                ),
            ],
        ),
    ]

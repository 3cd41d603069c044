from django.db import migrations

GUARD = (
    "CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {} "
    "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
)
TARGETS = """
INSERT INTO audit_objective (name, target, alert_at, min_sample) VALUES
    ('success_rate', 97, 93, 20),
    ('validation_pass_rate', 98, 95, 20),
    ('latency_p95', 100, 200, 20),
    ('budget_exhaustion_rate', 3, 8, 20)
"""


class Migration(migrations.Migration):
    dependencies = [("audit", "0002_chain_and_figures")]

    operations = [
        migrations.RunSQL(
            [
                *map(GUARD.format, ("audit_seal", "audit_checkpoint", "audit_notice")),
                # A search tests single bits of every block, which compression would make slow.
                "ALTER TABLE audit_block ALTER bits SET STORAGE PLAIN",
                TARGETS,
            ]
        )
    ]

from typing import Any

from django.db import migrations

NOTHING = {"read": 0, "write": 0, "execute": 0, "admin": 0}
PRESETS = {
    "retrieval": NOTHING | {"read": 20},
    "research": NOTHING | {"read": 30, "write": 2},
    "automated-processing": NOTHING | {"read": 15, "write": 10, "hold_writes": True},
    "coding": NOTHING | {"read": 10, "execute": 5},
}


def add_presets(apps: Any, schema_editor: Any) -> None:
    for name, limits in PRESETS.items():
        apps.get_model("registry", "BudgetPolicy").objects.create(name=name, **limits)
    apps.get_model("registry", "Governance").objects.create()


class Migration(migrations.Migration):
    dependencies = [("registry", "0001_initial"), ("audit", "0001_initial")]

    operations = [
        migrations.RunPython(add_presets),
        migrations.RunSQL(
            "CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON registry_policyversion "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        ),
    ]

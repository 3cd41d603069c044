import pytest

from registry.policy.rule_builder.fields import as_cel
from registry.policy.target_paths import part_read, target_paths

TARGET = {
    "total": 5,
    "customer": {"id": 7, "email": "ann@example.com"},
    "rows": [{"owner": "a", "pay": 1}, {"owner": "b", "pay": 2}],
    "tags": ["x", "y"],
}
OWNERS = {"rows": [{"owner": "a"}, None]}


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("target.customer.id == 7", {"customer": {"id": 7}}),
        ("target['customer'][\"id\"] == 7", {"customer": {"id": 7}}),
        (
            "has(target.customer) && target.customer != null && target.customer.id == 7",
            {"customer": {"id": 7}},
        ),
        ('"customer" in target && "id" in target.customer', {"customer": {"id": 7}}),
        ("target.customer.id == 7 && target.customer == {}", {"customer": TARGET["customer"]}),
        ("target.customer.exists(k, k == 'id')", {"customer": TARGET["customer"]}),
        ("size(target.rows) > 0 && target.rows[0].owner == 'a'", OWNERS),
        (as_cel(("target", "rows", "0", "owner")) + " == 'a'", OWNERS),
        ("'x' in target.tags", {"tags": ["x", "y"]}),
        ("target.total > 1 && args.a == 'target.customer'", {"total": 5}),
        ("target[args.field] == 1", TARGET),
    ],
)
def test_staff_are_shown_only_the_fields_that_an_expression_reads(source, shown):
    assert part_read(TARGET, target_paths([source])) == shown

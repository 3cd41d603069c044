"""Track the periodic review of permission and budget policies."""

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from audit.log import Actor, Entry, record
from registry.models import BudgetPolicy, PermissionPolicy
from registry.models.governance import REVIEW_EVERY


def due(model: type[BudgetPolicy | PermissionPolicy]) -> QuerySet[BudgetPolicy | PermissionPolicy]:
    """Return the policies that are due for a sign-off, of those that a task type uses."""
    old = model.objects.filter(reviewed_at__lte=timezone.now() - REVIEW_EVERY)
    return old.filter(task_types__isnull=False).distinct()


@transaction.atomic
def sign_off(policy: BudgetPolicy | PermissionPolicy, *, actor: Actor) -> None:
    policy.reviewed_at = timezone.now()
    policy.save(update_fields=["reviewed_at"])
    said = policy.document() if isinstance(policy, BudgetPolicy) else policy.permission_documents()
    detail = {"name": policy.name, "owner": str(policy.owner or ""), "policy": said}
    record(Entry("policy.signed_off", actor, detail))

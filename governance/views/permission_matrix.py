"""Show who may call what under the draft."""

from django.http import HttpRequest, HttpResponse

from governance import permission_matrix
from governance.views.decorators import draft_page
from plumbing.web.pages import render_page
from registry.policy.compiled import Policy


@draft_page
def matrix(request: HttpRequest, policy: Policy) -> HttpResponse:
    tasks = permission_matrix.tasks_by_type_and_role(policy)
    return render_page(
        request,
        "governance/permission_matrix.html",
        title="Who may call what",
        tasks=tasks,
        rows=permission_matrix.matrix(policy, tasks),
    )

"""List what lint finds in the draft."""

from django.http import HttpRequest, HttpResponse

from governance.lint import lint as findings
from governance.views.decorators import draft_page
from plumbing.web.pages import render_page
from registry.policy.compiled import Policy


@draft_page
def lint(request: HttpRequest, policy: Policy) -> HttpResponse:
    return render_page(request, "governance/lint.html", title="Lint", findings=findings(policy))

"""Route the pages for publishing, importing and signing in."""

from django.urls import include, path

from registry.accounts import sign_in, sso
from registry.views import imports, proposals, publishing, versions

urlpatterns = [
    path("policy/diff", publishing.diff, name="draft-diff"),
    path("policy/publish", publishing.publish, name="publish"),
    path("policy/discard", publishing.discard, name="discard"),
    path("proposals/", proposals.proposals, name="proposals"),
    path("proposals/<int:proposal_id>/diff", proposals.diff, name="proposal-diff"),
    path("versions/", versions.history, name="versions"),
    path("versions/<int:number>/", versions.version, name="version"),
    path("versions/<int:number>/diff", versions.diff, name="version-diff"),
    path("versions/<int:number>/roll-back", versions.roll_back, name="roll-back"),
    path("import/", imports.choose_source, name="import"),
    path("import/take", imports.import_ticked, name="import-take"),
    path("changed-tools/", imports.changed_tools, name="drift"),
    path("changed-tools/<int:drift_id>/review", imports.review_change, name="drift-review"),
    path("sso/", sso.start, name="sso"),
    path("sso/return", sso.callback, name="sso-return"),
    path("", include("registry.hosts.urls")),
    # These take the place of the admin's own pages.
    path("admin/login/", sign_in.sign_in),
    path("admin/logout/", sign_in.sign_out),
    path("admin/password_change/", sign_in.change_password),
]

"""Route the console's pages. `api_urls` routes the endpoints for programs."""

from django.contrib import admin
from django.urls import include, path, re_path
from django.views.generic import RedirectView

from callwarden import console
from callwarden.home import home

urlpatterns = [
    path("", home, name="home"),
    path("", include("callwarden.account.urls")),
    path("", include("callwarden.onboarding.urls")),
    path("", include("approvals.urls")),
    path("", include("audit.urls")),
    path("", include("governance.urls")),
    # This comes before the admin, because it replaces the admin's sign-in pages.
    path("", include("registry.urls")),
    # The admin's own indexes list our tables, which the menu replaces.
    re_path(
        r"^admin/(?:(?:audit|notifications|orchestrator|registry)/)?$",
        RedirectView.as_view(pattern_name="home"),
    ),
    path("admin/", admin.site.urls),
]

handler403, handler404 = console.forbidden, console.not_found

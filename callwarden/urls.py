"""Route the console's pages. `api_urls` routes the endpoints for programs."""

from django.contrib import admin
from django.urls import include, path

from callwarden.home import home

urlpatterns = [
    path("", home, name="home"),
    path("", include("approvals.urls")),
    path("", include("audit.urls")),
    path("", include("governance.urls")),
    # This comes before the admin, because it replaces the admin's sign-in pages.
    path("", include("registry.urls")),
    path("admin/", home),
    path("admin/", admin.site.urls),
]

"""Route the authorization server, under the names that the toolkit looks its endpoints up by."""

from django.urls import path
from django.views.decorators.cache import never_cache

from registry.hosts import endpoints, token_endpoints
from registry.hosts.bearer_tokens import MCP_PATHS, RESOURCE_METADATA
from registry.hosts.consent_page import ConsentPage
from registry.hosts.endpoints import endpoint

app_name = "oauth2_provider"

_resource = endpoint(endpoints.ResourceMetadata.as_view())
_register = endpoint(endpoints.Register.as_view())

urlpatterns = [
    path(RESOURCE_METADATA[1:], _resource),
    *(path(RESOURCE_METADATA[1:] + each, _resource, {"spelling": each}) for each in MCP_PATHS),
    path(
        ".well-known/oauth-authorization-server",
        endpoint(endpoints.ServerMetadata.as_view()),
        name="oauth-server-metadata",
    ),
    path("oauth/authorize", never_cache(ConsentPage.as_view()), name="authorize"),
    path("oauth/token", endpoint(token_endpoints.Token.as_view()), name="token"),
    path("oauth/revoke", endpoint(token_endpoints.Revoke.as_view()), name="revoke-token"),
    path("oauth/register", _register, name="dcr-register"),
    # Hosts try this when the metadata names no registration, and should be told why it has none.
    path("register", _register),
    path(
        "oauth/register/<str:client_id>",
        endpoint(endpoints.Registered.as_view()),
        name="dcr-register-management",
    ),
]

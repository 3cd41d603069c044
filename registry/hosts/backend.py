"""Hand a request to oauthlib."""

from typing import Any

from django.http import HttpRequest
from oauth2_provider.oauth2_backends import OAuthLibCore


class Backend(OAuthLibCore):
    def extract_headers(self, request: HttpRequest) -> dict[str, Any]:
        """Leave out our server's raw copy of the request, which oauthlib would read as UTF-8."""
        headers = super().extract_headers(request)
        return {name: value for name, value in headers.items() if isinstance(value, str)}

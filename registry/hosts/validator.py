"""Tie the toolkit's codes and tokens to a consent."""

from typing import Any

from django.db import DataError
from oauth2_provider.oauth2_validators import OAuth2Validator

from registry.hosts.consents import consent_of

SCOPE = "tools"


class Validator(OAuth2Validator):
    def authenticate_client(self, request: Any, *args: Any, **kwargs: Any) -> bool:
        try:
            return bool(super().authenticate_client(request))
        except (DataError, ValueError):
            # The toolkit passes a header's NUL on to the database, and other faults on to us.
            return False

    def validate_scopes(
        self,
        client_id: str,
        scopes: list[str],
        client: Any,
        request: Any,
        *args: Any,
        **kwargs: Any,
    ) -> bool:
        """Give the one scope that there is. Some hosts ask every server for `openid`."""
        request.scopes = [SCOPE]
        return True

    def is_within_original_scope(
        self, request_scopes: list[str], refresh_token: str, request: Any, *args: Any, **kwargs: Any
    ) -> bool:
        return self.validate_scopes(request.client_id, request_scopes, request.client, request)

    def validate_code(
        self, client_id: str, code: str, client: Any, request: Any, *args: Any, **kwargs: Any
    ) -> bool:
        is_valid = super().validate_code(client_id, code, client, request)
        return bool(is_valid and consent_of(request.user, client))

    def validate_refresh_token(
        self, refresh_token: str, client: Any, request: Any, *args: Any, **kwargs: Any
    ) -> bool:
        is_valid = super().validate_refresh_token(refresh_token, client, request)
        return bool(is_valid and consent_of(request.user, client))

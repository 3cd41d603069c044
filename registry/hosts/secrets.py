"""Make the tokens of hosts, and hash their client secrets. The settings name these."""

import secrets
from typing import Any

from django.contrib.auth.hashers import PBKDF2PasswordHasher

# With a prefix, `/mcp` tells a token from a key, and a scanner finds one that has leaked.
ACCESS_PREFIX = "cwa_"


def access_token(request: Any) -> str:
    return f"{ACCESS_PREFIX}{secrets.token_hex(32)}"


def refresh_token(request: Any) -> str:
    return f"cwr_{secrets.token_hex(32)}"


class ClientSecretHasher(PBKDF2PasswordHasher):
    """A secret is 128 random characters. A slow hash would only let strangers keep us busy."""

    algorithm = "client_secret"
    iterations = 1

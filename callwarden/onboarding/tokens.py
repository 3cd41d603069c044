"""Work out how a service takes its token, and which secrets its upstream has already."""

import re
from contextlib import suppress
from typing import Any

from plumbing.errors import Problem
from plumbing.mcp.stdio_allowlist import CommandNotAllowed
from plumbing.mcp.stdio_launches import launch_of
from plumbing.mcp.targets import Launch
from registry.importers import FoundTools
from registry.models import Credential
from registry.policy.binding_checks import credentials_named
from registry.policy.fixed_arguments import FixedArguments
from registry.policy.logins import logins_of
from registry.policy.spec import UpstreamSpec


def holds_credentials(upstream: UpstreamSpec) -> bool:
    """Say whether a new tool of this upstream would be called with a secret."""
    fixed = FixedArguments(upstream.defaults.fixed_arguments or {})
    return bool(fixed.credentials or any(credentials_named(upstream)) or logins_of([upstream]))


def replaced_by(upstream: UpstreamSpec, secret: str, launch: Launch | None) -> str:
    """Name what storing these would overwrite, if anything."""
    if launch:
        with suppress(CommandNotAllowed):
            return "environment" * (launch_of(upstream.command) != launch)
    elif secret and upstream.auth:
        return "token" * Credential.objects.filter(name=upstream.auth.stored_name).exists()
    return ""


def scheme_for(listing: FoundTools, token: str) -> tuple[dict[str, Any], str]:
    """Return how the API wants a token, by what most of its operations ask for."""
    kinds = [found.credentials[0] for found in listing.found if found.credentials]
    kind = max(dict.fromkeys(kinds), key=kinds.count, default="bearer")
    if kind == "basic" and ":" not in token:
        offered = {each for found in listing.found for each in found.credentials}
        if "header Authorization" in offered and " " in token:
            kind = "header Authorization"
        elif offered & {"bearer", "header Authorization"}:
            kind = "bearer"
    if kind == "basic":
        username, has_password, password = token.partition(":")
        if not (has_password and password):
            raise Problem("This API takes a user and a password. Give the token as USER:PASSWORD.")
        return {"username": username}, password
    if kind.startswith("header "):
        return scheme_of(kind.removeprefix("header "), token)
    return {}, re.sub(r"(?i)^bearer +", "", token)


def scheme_of(header: str, value: str) -> tuple[dict[str, Any], str]:
    bearer = re.fullmatch(r"(?i)(?:bearer +)+(.*)", value.strip())
    is_bearer = bearer and header.lower() == "authorization"
    return ({}, bearer[1]) if bearer and is_bearer else ({"name": header}, value.strip())

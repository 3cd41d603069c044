"""Ask an issuer to revoke tokens that we no longer keep."""

import time
from contextlib import suppress

from plumbing.errors import Problem
from plumbing.http.outbound import ExchangeFailed
from registry.policy.logins import Login
from registry.upstreams.credentials import CredentialUnavailable
from registry.upstreams.destinations import upstream_tls
from registry.upstreams.logins.accounts import Tokens
from registry.versions import policy_in_force

_REVOKE_S = 5


def revoke(login: Login, tokens: Tokens) -> bool:
    """Say whether the issuer confirmed it."""
    with suppress(CredentialUnavailable, ExchangeFailed, Problem, ValueError):
        if url := tokens.client.issuer.revocation_url:
            tls = upstream_tls(login.upstream, policy_in_force())
            form, deadline = (
                {"token": tokens.refresh or tokens.access},
                time.monotonic() + _REVOKE_S,
            )
            reply = tokens.client.endpoint(login, url, tls).post(form, deadline=deadline).reply
            return 200 <= reply.status < 300
    return False

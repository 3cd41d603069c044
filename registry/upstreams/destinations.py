"""Decide where an upstream's secrets and certificates may go."""

from plumbing.http.origins import ANY_SERVICE, origin
from plumbing.http.tls import Tls, check_identity
from registry.policy.auth import Auth, TlsSpec
from registry.policy.compiled import Policy
from registry.policy.spec import UpstreamSpec
from registry.upstreams.credentials import CredentialUnavailable, reveal_key


def require_published(upstream: UpstreamSpec, part: Auth | TlsSpec, published: Policy) -> None:
    if not any(
        part in (known.auth, known.read_auth, known.tls) and origin_of(known) == origin_of(upstream)
        for known in published.upstreams.values()
    ):
        if isinstance(part, Auth) and part.oauth_login:
            raise CredentialUnavailable("Publish the upstream first, and then connect an account.")
        raise CredentialUnavailable(
            f"The published policy does not send this credential to {origin_of(upstream)}. "
            "Publish the upstream first."
        )


def upstream_tls(upstream: UpstreamSpec, published: Policy) -> Tls:
    if not (upstream.tls and (upstream.url or upstream.urls)):
        return Tls()
    if upstream.tls.client_key and upstream.tls.client_key.env:
        require_published(upstream, upstream.tls, published)
    return revealed_tls(upstream.tls, for_url=origin_of(upstream))


def issuer_tls(upstream: UpstreamSpec, url: str, of_upstream: Tls) -> Tls:
    """Trust the upstream's authority at its issuer, but show our certificate only at its origin."""
    return of_upstream if origin(url) == origin_of(upstream) else of_upstream.anonymous()


def revealed_tls(spec: TlsSpec, *, for_url: str) -> Tls:
    if not spec.client_key:
        return Tls(spec.ca)
    tls = Tls(spec.ca, spec.client_certificate, reveal_key(spec.client_key, for_url=for_url))
    try:
        check_identity(tls)
    except ValueError as error:
        raise CredentialUnavailable(f"The client certificate cannot be used. {error}") from None
    return tls


def origin_of(upstream: UpstreamSpec) -> str:
    return origin(upstream.url or upstream.urls[0], ANY_SERVICE)

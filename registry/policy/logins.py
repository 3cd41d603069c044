"""Name the places in a policy where somebody has to connect an account."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from plumbing import jsontext
from registry.policy.auth import Auth, OAuthLogin
from registry.policy.spec import UpstreamSpec


@dataclass(frozen=True)
class Login:
    """A login is one upstream's `oauth_login`. An account is connected for exactly one."""

    upstream: UpstreamSpec
    spec: OAuthLogin

    @property
    def is_per_user(self) -> bool:
        return self.spec.per == "user"

    @property
    def label(self) -> str:
        is_main = self.upstream.auth and self.upstream.auth.oauth_login == self.spec
        return self.upstream.name if is_main else f"{self.upstream.name}, for reads"

    @cached_property
    def key(self) -> str:
        """Digest what a person agreed to, so that their token follows no change of address.

        Accounts store this, so its recipe cannot change.
        """
        terms = self.spec.model_dump(exclude_defaults=True, exclude={"client_secret", "send_in"})
        return jsontext.digest([self.upstream.name, self.upstream.url, terms])[:32]


def login_of(upstream: UpstreamSpec, auth: Auth | None) -> Login | None:
    return Login(upstream, auth.oauth_login) if auth and auth.oauth_login else None


def logins_of(upstreams: Iterable[UpstreamSpec]) -> dict[str, Login]:
    found = (login_of(each, auth) for each in upstreams for auth in (each.auth, each.read_auth))
    return {login.key: login for login in found if login}

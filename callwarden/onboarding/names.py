"""Choose the names of a new upstream and its credential."""

import itertools
import re
from collections.abc import Container, Sequence
from urllib.parse import urlsplit

from django.utils.text import slugify

from plumbing.http import addresses
from registry.models import Credential
from registry.policy.binding_checks import credentials_named
from registry.policy.spec import UpstreamSpec

# These say nothing of which service it is.
_COMMON_WORDS = {
    *("api", "apis", "mcp", "www", "rest", "server", "servers", "openapi", "swagger", "the"),
    *("internal", "local", "localhost", "co", "com", "org", "net", "official"),
}
_MAX_WORDS = 2


def name_from(url: str, title: str) -> str:
    """Return a short name, from a service's host or else from what it calls itself."""
    host = urlsplit(url).hostname or ""
    labels = [] if addresses.literal(host) else host.split(".")[:-1] or [host]
    telling = [label for label in labels if label not in _COMMON_WORDS][:1]
    words = [w for w in re.split(r"[-_]", slugify(re.sub(r"/|'s\b", " ", title))) if w]
    words = [word for word in words if not _is_common(word)][:_MAX_WORDS]
    return slugify("-".join(telling or words))[:40].strip("-_") or "tools"


def _is_common(word: str) -> bool:
    return word in _COMMON_WORDS or bool(re.fullmatch(r"v\d+", word))


def free_name(name: str, taken: Container[str]) -> str:
    names = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
    return next(each for each in names if each not in taken)


def tidy(name: str) -> str:
    """Return a name that a policy accepts, for one that a host's file or a person gave."""
    return re.sub(r"[^\w .:/@+-]+", "-", name).strip(" .:/@+-") or name


def credential_name(
    upstream: UpstreamSpec, known: Sequence[UpstreamSpec], reserved: set[str]
) -> str:
    """Return the upstream's own credential, or a new one. Another's is never replaced."""
    own = upstream.auth.stored_name if upstream.auth and not upstream.auth.uses_tokens else None
    others = [each for each in known if each.name != upstream.name]
    if own and not any(ref.secret == own for o in others for _, ref, _ in credentials_named(o)):
        return own
    taken = {*Credential.objects.values_list("name", flat=True), *reserved}
    return free_name(slugify(upstream.name)[:190] or "token", taken)

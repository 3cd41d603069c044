"""Say who sent a request to `/mcp`: the holder of an agent's key, or a person who signed in."""

from dataclasses import dataclass

from orchestrator.admission.refused_requests import record_refusal
from orchestrator.models import Owner
from plumbing.errors import Forbidden
from registry.accounts.authentication import identify
from registry.hosts import bearer_tokens
from registry.models import Host, Key, Person


@dataclass(frozen=True)
class Bearer:
    """A bearer has either a key or a person."""

    agent: str
    key: Key | None = None
    person: Person | None = None
    host: Host | None = None

    @property
    def owner(self) -> Owner:
        return Owner(self.agent, self.person.pk if self.person else None)

    def record_refusal(self, status: int, why: str) -> None:
        record_refusal(self.agent, "/mcp", status, why, user=str(self.person or ""))


def bearer_of(authorization: str, *, site: str) -> Bearer:
    if token := bearer_tokens.token_in(authorization):
        consent = bearer_tokens.identify(token, site=site)
        return Bearer(consent.agent, person=consent.person, host=consent.host)
    _, key = identify(authorization)
    if not key.agent:
        raise Forbidden("MCP takes an agent's key, not a person's token.")
    return Bearer(key.agent, key)

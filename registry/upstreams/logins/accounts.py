"""Store, find and delete connected accounts."""

import json
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any

from django.db import transaction
from django.db.models import Q, QuerySet

from audit.log import Actor, Entry, record
from plumbing import encryption
from plumbing.errors import Conflict, Forbidden
from plumbing.http.origins import origin
from registry.draft import lock_draft
from registry.models import ConnectedAccount, Person, Proposal
from registry.policy.logins import Login
from registry.policy.spec import DAY_S
from registry.proposals import Snapshot, person_behind, propose, review_is_on
from registry.roles import SET_CREDENTIALS
from registry.upstreams.credentials import CredentialUnavailable
from registry.upstreams.logins.clients import Client
from registry.upstreams.token_endpoints import refresh_time
from registry.versions import policy_in_force


class NotConnected(CredentialUnavailable):
    """There is no account to use, or its issuer has ended it."""

    def __init__(self, login: Login) -> None:
        name = login.upstream.name
        super().__init__(
            f'This needs your own account at {name}. Connect it under "Your connections", and do '
            "this in the console."
            if login.is_per_user
            else f"No account is connected for {name}. An admin connects one under Tools, Accounts."
        )


@dataclass(frozen=True)
class Tokens:
    """This is all that is encrypted of an account, so that nobody can redirect its tokens."""

    client: Client
    access: str = field(repr=False)
    refresh: str = field(repr=False)

    @classmethod
    def issued(cls, client: Client, answer: dict[str, Any], *, refresh: str = "") -> "Tokens":
        """Read a token endpoint's answer. An issuer that does not rotate sends no refresh token."""
        new = answer.get("refresh_token")
        return cls(client, answer["access_token"], new if new and isinstance(new, str) else refresh)

    @classmethod
    def parse(cls, text: str) -> "Tokens":
        stored = json.loads(text)
        return cls(Client.parse(stored["client"]), stored["access"], stored["refresh"])

    @classmethod
    def of(cls, account: ConnectedAccount) -> "Tokens":
        try:
            return cls.parse(encryption.decrypt(account.ciphertext, context=account.context))
        except encryption.CannotDecrypt as error:
            raise CredentialUnavailable(str(error)) from None

    def text(self) -> str:
        return json.dumps(asdict(self))

    def encrypted_for(self, account: ConnectedAccount) -> str:
        return encryption.encrypt(self.text(), context=account.context)


def refresh_time_of(answer: dict[str, Any]) -> datetime | None:
    # Without a refresh token the account ends with its token, so a long life is not cut short.
    return refresh_time(answer, longest_s=3650 * DAY_S)


def find(login: Login, person_id: int | None) -> int | None:
    """Return the id of the account that this person's calls would use."""
    if login.is_per_user and person_id is None:
        return None
    whose = Q(person_id=person_id if login.is_per_user else None)
    found = ConnectedAccount.objects.filter(whose, login=login.key)
    return found.values_list("pk", flat=True).first()


def own_or_shared(login: Login, actor: Actor) -> int | None:
    person = person_behind(actor)
    return find(login, person.pk if person else None)


@transaction.atomic
def submit(
    login: Login, person: Person, tokens: Tokens, refresh_at: datetime | None, *, actor: Actor
) -> Proposal | None:
    """Store a new account. A shared one is a credential, so second-person review covers it."""
    # Deactivating somebody takes this lock too.
    lock_draft()
    person = Person.objects.get(pk=person.pk)
    if not (person.is_admitted if login.is_per_user else person.has_perm(SET_CREDENTIALS)):
        raise Forbidden("You may no longer connect this account.")
    if login.is_per_user or not review_is_on():
        _store(login, person, tokens, refresh_at, actor)
        return None
    after = {
        "login": login.key,
        "issuer": origin(tokens.client.issuer.token_url),
        "refresh_at": refresh_at and refresh_at.isoformat(),
    }
    return propose(
        Proposal.Kind.ACCOUNT,
        snapshot(login.label),
        after,
        actor=actor,
        permissions=[SET_CREDENTIALS],
        name=login.label,
        secrets={"tokens": tokens.text()},
    )


def snapshot(label: str) -> Snapshot:
    named = (login for login in policy_in_force().logins.values() if login.label == label)
    return Snapshot({}, " ".join(f"{login.key} {find(login, None)}" for login in named))


def carry_out(proposal: Proposal, actor: Actor) -> None:
    if (login := policy_in_force().logins.get(proposal.after["login"])) is None:
        raise Conflict("Its upstream has changed since. Connect the account again.")
    refresh_at = proposal.after["refresh_at"] and datetime.fromisoformat(
        proposal.after["refresh_at"]
    )
    assert proposal.proposer
    _store(login, proposal.proposer, Tokens.parse(proposal.secrets()["tokens"]), refresh_at, actor)


def _store(
    login: Login, by: Person, tokens: Tokens, refresh_at: datetime | None, actor: Actor
) -> None:
    person = by if login.is_per_user else None
    ConnectedAccount.objects.filter(login=login.key, person=person).delete()
    account = ConnectedAccount(
        login=login.key,
        upstream=login.upstream.name,
        person=person,
        connected_by="" if person else by.username,
        has_refresh_token=bool(tokens.refresh),
        refresh_at=refresh_at,
    )
    account.ciphertext = tokens.encrypted_for(account)
    account.save()
    issuer = tokens.client.issuer
    record(
        _entry(
            "account.connected", account, actor, issuer=origin(issuer.token_url), scope=issuer.scope
        )
    )


@transaction.atomic
def delete(
    accounts: QuerySet[ConnectedAccount], why: str, *, actor: Actor
) -> list[ConnectedAccount]:
    """Delete these accounts at once, and return them as they last were."""
    found = list(accounts.select_for_update(of=["self"]).select_related("person"))
    for account in found:
        record(_entry("account.disconnected", account, actor, reasons=[why]))
    ConnectedAccount.objects.filter(pk__in=[account.pk for account in found]).delete()
    return found


def _entry(kind: str, account: ConnectedAccount, actor: Actor, **more: Any) -> Entry:
    detail = {"upstream": account.upstream, "per": "user" if account.person else "shared", **more}
    return Entry(kind, actor, detail, user=str(account.person or ""))

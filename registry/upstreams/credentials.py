"""Store credentials encrypted, and reveal each only for the origin that it was entered for."""

import os

from django.db import transaction

from audit.log import Actor, Entry, record
from plumbing import encryption
from plumbing.http import pem
from plumbing.http.origins import ANY_SERVICE, origin
from registry.draft import lock_draft
from registry.models import Credential, Proposal
from registry.policy.auth import CredentialRef
from registry.proposals import Snapshot, propose, review_is_on
from registry.roles import SET_CREDENTIALS


class CredentialUnavailable(Exception):
    """A credential cannot be used. The message names it, but never its value."""


def is_one_line(value: str) -> bool:
    return bool(value) and value.isascii() and value.isprintable()


def check_value(value: str) -> str:
    """Return the value as it is stored, which is one line. A private key in PEM is put on one."""
    if pem.holds_private_key(value):
        return pem.key_on_one_line(value)
    if not is_one_line(value):
        raise ValueError(
            "A credential is one line of printable ASCII characters, or a private key in PEM."
        )
    return value


def context(name: str, for_origin: str) -> str:
    return f"credential {name} for {for_origin}"


@transaction.atomic
def set_credential(name: str, *, url: str, value: str, actor: Actor) -> Credential:
    """Store a credential at once. A bad name, URL or value is a ValueError or ValidationError."""
    value = check_value(value)
    lock_draft()
    credential = Credential.objects.filter(name=name).first() or Credential(name=name)
    credential.origin = origin(url, ANY_SERVICE)
    credential.ciphertext = encryption.encrypt(value, context=context(name, credential.origin))
    credential.full_clean()
    credential.save()
    record(Entry("credential.set", actor, {"name": name, "origin": credential.origin}))
    return credential


@transaction.atomic
def submit_credential(name: str, *, url: str, value: str, actor: Actor) -> Proposal | None:
    """Store a credential for the console, or under second-person review propose it."""
    if not review_is_on():
        set_credential(name, url=url, value=value, actor=actor)
        return None
    value = check_value(value)
    return propose(
        Proposal.Kind.CREDENTIAL,
        snapshot(name),
        {"origin": origin(url, ANY_SERVICE)},
        actor=actor,
        permissions=[SET_CREDENTIALS],
        name=name,
        secrets={"value": value},
    )


def snapshot(name: str) -> Snapshot:
    if (credential := Credential.objects.filter(name=name).first()) is None:
        return Snapshot({})
    # A new master key changes the ciphertext, and leaves this time alone.
    return Snapshot({"origin": credential.origin}, credential.updated_at.isoformat())


def carry_out(proposal: Proposal, actor: Actor) -> None:
    value = proposal.secrets()["value"]
    set_credential(proposal.name, url=proposal.after["origin"], value=value, actor=actor)


@transaction.atomic
def delete_credential(credential: Credential, *, actor: Actor) -> None:
    """Delete a credential at once, even under second-person review, since this revokes it."""
    lock_draft()
    record(Entry("credential.deleted", actor, {"name": credential.name}))
    credential.delete()


def reveal(reference: CredentialRef, *, for_url: str) -> str:
    """Return a secret that is to be sent, which a private key never is."""
    if pem.holds_private_key(secret := _value_of(reference, for_url)):
        raise CredentialUnavailable("A private key is never sent. Name it in tls.client_key.")
    return secret


def reveal_key(reference: CredentialRef, *, for_url: str) -> str:
    """Return the private key of a client certificate."""
    return _value_of(reference, for_url)


def _value_of(reference: CredentialRef, for_url: str) -> str:
    if reference.env:
        value = os.environ.get(reference.env, "").strip()
        # Reading an RSA key is slow, so that is left to whatever uses it, which does it once.
        if not (pem.holds_private_key(value) or is_one_line(value)):
            raise CredentialUnavailable(f"{reference.env} is unset or is not one line.")
        return value
    credential = Credential.objects.filter(
        name=reference.secret, origin=origin(for_url, ANY_SERVICE)
    ).first()
    if credential is None:
        raise CredentialUnavailable(
            f'No credential "{reference.secret}" is stored for this origin.'
        )
    try:
        its_context = context(credential.name, credential.origin)
        return encryption.decrypt(credential.ciphertext, context=its_context)
    except encryption.CannotDecrypt as error:
        raise CredentialUnavailable(str(error)) from None

"""Test an upstream's connection in a worker, since that is where its calls are made."""

import time
from itertools import chain

from django.db import transaction
from django.utils import timezone

from audit.log import Actor
from orchestrator.executors import probes
from orchestrator.executors.probes import Probe
from orchestrator.models import UpstreamState
from plumbing import jobs, jsontext
from plumbing.db import pool
from plumbing.errors import Overloaded, Problem
from plumbing.http.outbound import ExchangeFailed
from registry.models import Upstream
from registry.policy.binding_checks import command_faults
from registry.policy.checks import object_faults
from registry.policy.logins import Login, login_of
from registry.policy.spec import UpstreamSpec
from registry.upstreams.auth import authorise
from registry.upstreams.connection_log import before_listing, record_test
from registry.upstreams.credentials import CredentialUnavailable
from registry.upstreams.logins import flow
from registry.upstreams.logins.accounts import NotConnected
from registry.versions import policy_in_force

# A stdio server has a minute to start, and half a minute to list its tools.
LONGEST_S = 100
_JOB_NAME = "callwarden.test_connection"


def state_key(upstream: UpstreamSpec) -> str:
    """Return where an upstream's tests are kept.

    A draft at the published address has its own place, since its credentials may be other ones.
    """
    key, published = UpstreamState.key_of(upstream), policy_in_force().upstreams.get(upstream.name)
    if published and UpstreamState.key_of(published) == key and published.access != upstream.access:
        # No name holds a #, so this is never a published upstream's key.
        return f"{upstream.name} #{jsontext.digest(upstream.access)}"
    return key


def ask_for_test(upstream: UpstreamSpec, *, actor: Actor) -> None:
    """Have a worker test the upstream as the draft has it."""
    before_listing.send(UpstreamSpec)
    key = state_key(upstream)
    asked = {"test_asked_at": timezone.now(), "test_asked_by": actor}
    UpstreamState.objects.update_or_create(key=key, defaults=asked)
    if not jobs.send(_JOB_NAME, [upstream.name], expires=LONGEST_S):
        UpstreamState.objects.filter(key=key).update(test_asked_at=None, test_asked_by="")
        raise Overloaded("Redis does not answer, so no worker could be asked.")


@jobs.job(_JOB_NAME)
def test_draft(name: str) -> None:
    """Run the test that the database says was asked for. A message alone proves no request."""
    if (row := Upstream.objects.filter(name=name).first()) is None:
        return
    upstream = row.in_effect()
    asked = UpstreamState.objects.filter(key=state_key(upstream))
    actor = asked.values_list("test_asked_by", flat=True).first()
    if actor and asked.filter(test_asked_by=actor).update(test_asked_by=""):
        note_test(upstream, run_test(upstream, actor=Actor(actor)))


def run_test(upstream: UpstreamSpec, *, actor: Actor) -> Probe:
    """Test the connection from this process, with each of the upstream's credentials."""
    if fault := next(chain(command_faults(upstream), object_faults(upstream)), None):
        return Probe(False, str(fault))
    for auth in dict.fromkeys([upstream.auth, upstream.read_auth or upstream.auth]):
        try:
            before_listing.send(UpstreamSpec)
            record_test(upstream, auth, actor=actor)
            deadline = time.monotonic() + probes.TIMEOUT_S
            access = authorise(
                upstream, auth, published=policy_in_force(), deadline=deadline, actor=actor
            )
        except (CredentialUnavailable, Problem, ValueError) as error:
            login = login_of(upstream, auth)
            if isinstance(error, NotConnected) and login and login.is_per_user:
                return _test_sign_in(login)
            return Probe(False, str(error))
        except ExchangeFailed as error:
            return Probe(False, f"Its token endpoint does not answer: {error}.")
        pool.release()
        if not (found := probes.probe(upstream, access)).passed:
            break
    return found


def _test_sign_in(login: Login) -> Probe:
    try:
        place = flow.check_setup(login)
    except Problem as error:
        return nobody_can_connect(error)
    mend = 'For a full test, connect your own account under "Your connections".'
    return Probe(True, f"People sign in to it at {place}. {mend}")


def nobody_can_connect(fault: Problem) -> Probe:
    return Probe(False, f"No account can be connected. {fault}")


def note_test(upstream: UpstreamSpec, found: Probe) -> None:
    """Keep a test's result. It neither ends nor replaces an error that it cannot disprove."""
    now, key = timezone.now(), state_key(upstream)
    result = {"tested_at": now, "test_passed": found.passed, "test_text": found.text}
    error = {} if found.passed else {"error_at": now, "error": found.text}
    with transaction.atomic():
        UpstreamState.objects.update_or_create(key=key, defaults=result)
        within_reach = UpstreamState.objects.exclude(error_stands=True, error_needs_call=True)
        within_reach.filter(key=key).update(
            error_stands=not found.passed, error_needs_call=False, **error
        )

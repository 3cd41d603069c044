"""Examine an installation from its settings to its upstreams, and say how to mend what fails."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http import HTTPStatus
from typing import Literal, NamedTuple

from django.conf import settings
from django.db import connection

from audit.log import Actor
from audit.sealing import sealer
from callwarden.installation import Installation
from callwarden.onboarding import first_account
from governance.lint import mistakes
from governance.monitoring.alert_conditions import STALLED_AFTER_S
from orchestrator.executors.probes import TIMEOUT_S, Probe
from orchestrator.models import Halt, UpstreamState
from orchestrator.worker import heartbeats
from orchestrator.worker.connection_tests import run_test
from plumbing import redis_connection
from plumbing.db import outages, probe
from plumbing.http.outbound import ExchangeFailed, Progress, Request, exchange
from plumbing.http.tls import Tls
from plumbing.notifications.models import Channel
from plumbing.text import counted, listing
from registry.models import Key, Person
from registry.policy.compiled import Policy
from registry.policy.spec import UpstreamSpec
from registry.publishing.policy_actions import review_draft
from registry.upstreams.drift import drifts
from registry.versions import policy_in_force

_TESTS_AT_ONCE = 4
_UNTIL = "Once that is mended, a call that goes well clears this."
_START = "Start it with `callwarden up`."


class Check(NamedTuple):
    verdict: Literal["ok", "warning", "failed"]
    subject: str
    # What was found, and unless all is well, how to mend it.
    text: str


def examine(installation: Installation, *, actor: Actor) -> Iterator[Check]:
    """Run every check that needs the database, which the caller has reached."""
    yield (database := _database(installation))
    if database.verdict == "failed":
        return
    policy = policy_in_force()
    yield from _processes(installation)
    yield from _people(installation)
    yield from _policy(policy)
    yield from _upstreams(policy.spec.upstreams, actor)


def _database(installation: Installation) -> Check:
    try:
        probe.check_writable()
        if probe.awaits_standby():
            text = "It is waiting for its synchronous standby. Start that, or stop requiring it."
            return Check("failed", "Database", text)
    except outages.DATABASE_DOWN as error:
        mend = "Check its disk, and that DATABASE_URL names the primary."
        return Check("failed", "Database", f"{outages.cause_of(error)} {mend}")
    kind = "The embedded PostgreSQL" if installation.embeds_postgres else "PostgreSQL"
    return Check("ok", "Database", f"{kind} is up to date, and takes writes.")


def _processes(installation: Installation) -> Iterator[Check]:
    try:
        redis_connection.on_primary("PING")
    except redis_connection.REDIS_DOWN as error:
        if installation.embeds_redis:
            yield Check("failed", "Gateway", f"It is not running from this data folder. {_START}")
            return
        cause = f"{redis_connection.cause_of(error)} ({error})"
        yield Check("failed", "Redis", f"{cause} Check REDIS_URL, and that Redis is running.")
    else:
        yield Check("ok", "Redis", "It answers.")
    yield _web(installation.public_url())
    if obstacle := heartbeats.obstacle():
        mend = "Run `callwarden up` or `callwarden worker`, with the same settings as here."
        yield Check("failed", "Workers", f"{obstacle} {mend}")
    else:
        yield Check("ok", "Workers", f"{counted(heartbeats.ready().count(), 'worker')} ready.")
    if (lag_s := sealer.lag_s()) > STALLED_AFTER_S:
        text = f"Events have waited {lag_s:,.0f} s to be sealed. Run `callwarden scheduler`."
        yield Check("failed", "Scheduler", text)
    else:
        yield Check("ok", "Scheduler", "No event is overdue for sealing.")


def _web(url: str) -> Check:
    if not url:
        return Check("warning", "Web", f"Its address is not known. Set CALLWARDEN_URL. {_START}")
    if fault := _fault_at(f"{url}/healthz"):
        mend = "Run `callwarden up` or `callwarden web`, or correct CALLWARDEN_URL."
        return Check("failed", "Web", f"{fault}. {mend}")
    return Check("ok", "Web", f"It answers at {url}")


def _people(installation: Installation) -> Iterator[Check]:
    if first_account.is_due():
        link = first_account.link(installation.likely_url())
        yield Check("warning", "People", f"Nobody has an account. Make the first at {link}")
    else:
        active = Person.objects.filter(is_active=True).count()
        yield Check("ok", "People", f"{counted(active, 'active account')}.")
    if oidc := settings.OIDC:
        if fault := _fault_at(f"{oidc.issuer}/.well-known/openid-configuration", oidc.tls):
            yield Check("failed", "Sign-on", f"{fault}. Check CALLWARDEN_OIDC_ISSUER.")
        else:
            yield Check("ok", "Sign-on", "The provider serves its configuration.")
    mailing = Channel.objects.filter(kind="email").values_list("name", flat=True)
    if mailing and not settings.EMAIL_HOST:
        text = f"No mail can go through {listing(mailing)}. Set CALLWARDEN_SMTP_URL."
        yield Check("failed", "Mail", text)


def _policy(policy: Policy) -> Iterator[Check]:
    if not policy.tools:
        yield Check("warning", "Policy", "No tool is published. Run `callwarden connect SOURCE`.")
    else:
        tools = counted(len(policy.tools), "tool")
        yield Check("ok", "Policy", f"Version {policy.version} is in force, with {tools}.")
        yield from (Check("warning", "Policy", str(finding)) for finding in mistakes(policy))
        if policy.has_sign_in:
            yield Check("ok", "Sign-in", f"People add {settings.SITE_URL()}/mcp to their MCP host.")
        elif not any(key.state == "active" for key in Key.objects.filter(agent__in=policy.agents)):
            yield Check("warning", "Keys", "No agent has one. Run `callwarden key AGENT`.")
    if changes := review_draft().changes:
        text = f"{counted(len(changes), 'change')} not in force. Run `callwarden publish`."
        yield Check("warning", "Draft", text)
    for halt in Halt.objects.all():
        yield Check("failed", "Kill switch", f"Halted: {halt.target}. See `callwarden resume`.")
    if changed := [drift.tool for drift in drifts(policy)]:
        text = (
            f"Their server has changed {listing(changed, 10)}, so calls are refused. Review that "
            "under Changed tools in the console."
        )
        yield Check("failed", "Tools", text)


def _upstreams(upstreams: list[UpstreamSpec], actor: Actor) -> Iterator[Check]:
    def test(upstream: UpstreamSpec) -> Probe:
        with closing(connection):
            return run_test(upstream, actor=actor)

    beyond_a_test = UpstreamState.objects.filter(error_stands=True, error_needs_call=True).in_bulk()
    key_of = UpstreamState.key_of
    with ThreadPoolExecutor(_TESTS_AT_ONCE) as threads:
        for upstream, found in zip(upstreams, threads.map(test, upstreams), strict=True):
            subject, state = f"Upstream {upstream.name}", beyond_a_test.get(key_of(upstream))
            if found.passed and state:
                text = f"It can be reached, but its last call failed. {state.error} {_UNTIL}"
                yield Check("failed", subject, text)
            else:
                yield Check("ok" if found.passed else "failed", subject, found.text)


def _fault_at(url: str, tls: Tls | None = None) -> str:
    request, deadline = Request("GET", url, {}, tls=tls or Tls()), time.monotonic() + TIMEOUT_S
    try:
        status = exchange(request, Progress(), deadline=deadline, max_bytes=0, reuse=False).status
    except (ExchangeFailed, ValueError) as error:
        return str(error).rstrip(".")
    return "" if status == HTTPStatus.OK else f"{url} answers HTTP {status}"

"""Set the demo up and run it. What you change in it survives a restart."""

import json
import os
import secrets
import socket
from importlib import resources
from typing import Any
from urllib.parse import urlsplit

import click
from django.db import transaction

from audit.log import operator_actor
from callwarden.demo import agent, history, shop, triage_agent
from callwarden.installation import Installation
from callwarden.processes import web
from callwarden.processes.supervisor import CannotStart, python_process
from callwarden.processes.up import HOST, running
from plumbing.private_files import write_private
from registry.accounts.keys import create_key
from registry.accounts.people import save_person
from registry.models import Person
from registry.policy.files import policy_file
from registry.policy.spec import PolicySpec
from registry.publishing import policy_actions
from registry.roles import Role
from registry.upstreams.credentials import set_credential
from registry.versions import policy_in_force

ACTOR = operator_actor("demo")
_SCRIPTS = {"scripted-agent": agent, triage_agent.NAME: triage_agent}


def run_demo(installation: Installation, port: int) -> None:
    with running(installation, port) as supervisor:
        url, token = f"http://{HOST}:{port}", secrets.token_urlsafe(24)
        shop_port = _point_at_shop(token)
        access = _access(installation)
        shop_env = os.environ | {shop.TOKEN_VARIABLE: token}
        supervisor.start(
            python_process("shop", shop.__name__, str(shop_port), options={"env": shop_env})
        )
        supervisor.wait_until(lambda: _is_listening(shop_port), "The demo shop")
        history.top_up()
        for name, script in _SCRIPTS.items():
            if key := access["keys"].get(name):
                env = os.environ | {agent.KEY_VARIABLE: key}
                supervisor.start(python_process(name, script.__name__, url, options={"env": env}))
            else:
                # Its policy may hold the user's changes, so we do not replace it.
                folder = installation.data_dir
                click.echo(f"This demo is older than {name}. To see it, stop and delete {folder}")
        click.echo(_welcome(url, access))


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _free_port(preferred: int) -> int:
    try:
        listener = web.bind(HOST, preferred)
    except CannotStart:
        listener = web.bind(HOST, 0)
    with listener:
        return int(listener.getsockname()[1])


def _point_at_shop(token: str) -> int:
    """Publish the shop's address.

    The port is kept if it can be, since approvals are bound to it.
    """
    policy = policy_in_force().spec
    known = next((upstream.url for upstream in policy.upstreams if upstream.name == "shop"), "")
    port = _free_port(urlsplit(known).port or 0)
    url = f"http://{HOST}:{port}"
    set_credential("shop", url=url, value=token, actor=ACTOR)
    if url != known:
        with policy_file(resources.files(__package__).joinpath("policy.yaml").read_bytes()) as file:
            moved = [upstream.model_copy(update={"url": url}) for upstream in file.upstreams]
            policy_actions.discard_draft(actor=ACTOR)
            wanted = (PolicySpec() if known else file).model_copy(update={"upstreams": moved})
            policy_actions.apply(wanted, actor=ACTOR, note="The demo shop.")
    return port


@transaction.atomic
def _access(installation: Installation) -> dict[str, Any]:
    """Return the logins and keys.

    They are made once and kept, so that every start can print them.
    """
    path = installation.folder("keys") / "demo.json"
    if not Person.objects.exists():
        passwords = {role: secrets.token_urlsafe(12) for role in Role.values}
        for role, password in passwords.items():
            groups = ["finance", "managers"] if role == Role.REVIEWER else []
            person = Person(username=role, roles=[role], groups=groups)
            save_person(person, actor=ACTOR, password=password)
        keys = {name: create_key(name, actor=ACTOR) for name in (*_SCRIPTS, "your-agent")}
        write_private(path, json.dumps({"passwords": passwords, "keys": keys}), replace=True)
    return dict(json.loads(path.read_text()))


def _welcome(url: str, access: dict[str, Any]) -> str:
    key = access["keys"]["your-agent"]
    logins = "\n".join(f"  {name:<12}{password}" for name, password in access["passwords"].items())
    curl = f"curl -s -H 'Authorization: Bearer {key}' {url}/api/v1"
    task = json.dumps({"type": "support", "user": {"id": "you", "role": "agent"}})
    turn = json.dumps({"calls": [{"tool": "orders.get", "arguments": {"order_id": "1042"}}]})
    return f"""
The Callwarden demo is ready at {url}

Logins, one for each role. Start with reviewer, and watch the queue fill.
{logins}

The calls come from two scripted agents. No model is involved.
The charts that auditor sees also hold made-up history, under the agent name {history.AGENT}.

Agent key: {key}

Open a task and make a call of your own:
  {curl}/tasks/$({curl}/tasks -d '{task}' | cut -d'"' -f4)/turns -d '{turn}'

Ctrl-C stops everything."""

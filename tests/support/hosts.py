"""This host signs people in over plain HTTP, so that a test can alter any step."""

import base64
import hashlib
import secrets
from urllib.parse import parse_qsl, urlsplit

from audit.log import operator_actor
from registry.accounts.people import save_person
from tests.support.browser import console
from tests.support.rpc import rpc

REDIRECT = "http://127.0.0.1:9/callback"
SIGN_IN = {"sign_in": True}


def query_of(response):
    return dict(parse_qsl(urlsplit(response.headers["location"]).query))


def change(person, **fields):
    password = fields.pop("password", None)
    person.row.refresh_from_db()
    vars(person.row).update(fields)
    save_person(person.row, actor=operator_actor("tests"), password=password)
    return person


def user(gateway, role="clerk", *console_roles):
    return change(gateway.person(*console_roles), user_role=role)


def register(gateway, **metadata):
    metadata = {"redirect_uris": [REDIRECT], "token_endpoint_auth_method": "none", **metadata}
    return gateway.stack.http.post("/oauth/register", json={"client_name": "Desk", **metadata})


class Host:
    def __init__(self, gateway, client_id=None, **proof):
        self.stack, self.resource = gateway.stack, f"{gateway.url}/mcp"
        self.client_id = client_id or register(gateway).json()["client_id"]
        self.proof, self.verifier = proof, secrets.token_urlsafe(48)

    def asking(self, **changes):
        digest = hashlib.sha256(self.verifier.encode()).digest()
        query = {
            "response_type": "code",
            "client_id": self.client_id,
            "redirect_uri": REDIRECT,
            "state": "the-state",
            "code_challenge": base64.urlsafe_b64encode(digest).decode().rstrip("="),
            "code_challenge_method": "S256",
            "resource": self.resource,
        }
        return {name: value for name, value in (query | changes).items() if value is not None}

    def page(self, person, **changes):
        with console(person) as browser:
            return browser.get("/oauth/authorize", params=self.asking(**changes))

    def consent(self, person, form=None, **changes):
        form = {"allow": "yes", "agent": "bot"} if form is None else form
        with console(person) as browser:
            return browser.post("/oauth/authorize", params=self.asking(**changes), data=form)

    def token(self, **form):
        form = {"client_id": self.client_id, "resource": self.resource, **self.proof, **form}
        return self.stack.http.post("/oauth/token", data={k: v for k, v in form.items() if v})

    def exchange(self, code, **changes):
        form = {"code": code, "redirect_uri": REDIRECT, "code_verifier": self.verifier}
        return self.token(grant_type="authorization_code", **form | changes)

    def refresh(self, token, **more):
        return self.token(grant_type="refresh_token", refresh_token=token, **more)

    def sign_in(self, person, agent="bot", **changes):
        code = query_of(self.consent(person, {"allow": "yes", "agent": agent}, **changes))["code"]
        return Session(self, person, self.exchange(code).json())


class Session:
    """A session holds a person's tokens. `rpc` takes it in place of an agent."""

    def __init__(self, host, person, tokens):
        self.host, self.person, self.stack = host, person, host.stack
        self.key, self.refresh_token = tokens["access_token"], tokens["refresh_token"]

    def result(self, tool, **arguments):
        return rpc(self, "tools/call", name=tool, arguments=arguments)["result"]

    def call(self, tool, **arguments):
        """Return the gateway's facts about a call, with the `text` that the model is shown."""
        result = self.result(tool, **arguments)
        text = "\n".join(block["text"] for block in result["content"])
        return result["_meta"]["callwarden/result"] | {"text": text}

    def wait(self, call):
        return self.call("callwarden_wait", call=call["call"], seconds=30)

    def status(self):
        return rpc(self, "tools/list", with_status=True)[0]

    def tools(self):
        names = (tool["name"] for tool in rpc(self, "tools/list")["result"]["tools"])
        return [name for name in names if not name.startswith("callwarden_")]


def signed_in(gateway, role="clerk", *console_roles):
    return Host(gateway).sign_in(user(gateway, role, *console_roles))

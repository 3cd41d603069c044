"""This local OAuth issuer follows RFCs 6749, 7009, 7591, 7636, 8414 and 9728.

It guards an `Upstream`, whose tools then answer with the name of the token's user.
"""

import base64
import hashlib
import re
import secrets
from urllib.parse import parse_qsl, urlsplit

from registry.models import ConnectedAccount
from tests.support.browser import console, page_text
from tests.support.hosts import query_of, signed_in
from tests.support.upstream import Response, Upstream

PER_USER = {"auth": {"oauth_login": {"per": "user"}}}
SHARED = {"auth": {"oauth_login": {"per": "shared"}}}


def form_of(request):
    return dict(parse_qsl(request.body.decode()))


class Issuer(Upstream):
    def __init__(self, upstream, *paths):
        super().__init__()
        self.codes, self.access, self.refresh = {}, {}, {}
        self.refreshes, self.revoked, self.served = [], [], []
        self.before_refresh, self.gives_refresh_tokens = lambda: None, True
        self.metadata = {
            "issuer": self.url,
            "code_challenge_methods_supported": ["S256"],
            "token_endpoint_auth_methods_supported": ["none", "client_secret_post"],
            **{
                f"{name}_endpoint": f"{self.url}/{name}"
                for name in ("authorization", "token", "registration", "revocation")
            },
        }
        self.resource = {
            "resource": upstream.url,
            "authorization_servers": [self.url],
            "scopes_supported": ["orders"],
        }
        self.on("/.well-known/oauth-authorization-server", lambda _: self.metadata)
        self.on("/registration", lambda _: Response({"client_id": secrets.token_hex()}, 201))
        self.on("/token", self._token)
        self.on("/revocation", lambda request: self.revoked.append(form_of(request)["token"]))
        upstream.on("/.well-known/oauth-protected-resource", lambda _: self.resource)
        for path in paths:
            upstream.on(path, self._serve)

    def _serve(self, request):
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if token not in self.access:
            return Response({"error": "invalid_token"}, 401)
        self.served.append((self.access[token], request.path))
        return {"user": self.access[token], "token": token}

    def _token(self, request):
        form = form_of(request)
        if form["grant_type"] == "refresh_token":
            self.refreshes.append(form)
            if failure := self.before_refresh():
                return failure
            name = self.refresh.pop(form["refresh_token"], None)
        else:
            name, asked = self.codes.pop(form["code"], (None, {}))
            digest = hashlib.sha256(form["code_verifier"].encode()).digest()
            challenge = base64.urlsafe_b64encode(digest).decode().rstrip("=")
            if (challenge, form["redirect_uri"]) != (
                asked["code_challenge"],
                asked["redirect_uri"],
            ):
                name = None
        if name is None:
            return Response({"error": "invalid_grant"}, 400)
        tokens = {"access_token": secrets.token_hex(), "refresh_token": secrets.token_hex()}
        self.access[tokens["access_token"]] = self.refresh[tokens["refresh_token"]] = name
        if not self.gives_refresh_tokens:
            del tokens["refresh_token"]
        return tokens | {"expires_in": 3600}

    def end_all_tokens(self):
        self.access.clear()
        self.refresh.clear()

    def approve(self, redirect, name):
        """Sign in as `name` at the address of a redirect, and return the way back."""
        assert redirect.headers["location"].startswith(f"{self.url}/authorization?")
        self.asked = asked = query_of(redirect)
        self.codes[code := secrets.token_hex()] = name, asked
        return urlsplit(asked["redirect_uri"]).path, {"code": code, "state": asked["state"]}

    def connect(self, person, name, *, at="/account/", **form):
        """Press the first Connect button of a page, sign in as `name`, and return the last page."""
        with console(person) as browser:
            path, answer = self.approve(press_connect(browser, at, **form), name)
            return browser.get(path, params=answer, follow_redirects=True)


def press_connect(browser, at="/account/", **form):
    if "/connect/" not in at:
        at = re.search(r'action="(/account[^"]*/connect)"', browser.get(at).text)[1]
    return browser.post(at, data=form)


def press(person, ending, at="/account/"):
    """Press the first button of a page whose address ends so, and return the next page."""
    with console(person) as browser:
        action = re.search(rf'action="(/account[^"]*{ending})"', browser.get(at).text)[1]
        return browser.post(action, follow_redirects=True)


def connected(gateway, issuer, name):
    session = signed_in(gateway)
    assert "is connected" in page_text(issuer.connect(session.person, name))
    return session


def account_of(session):
    return ConnectedAccount.objects.filter(person=session.person.row)

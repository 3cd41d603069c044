"""The notebook is an MCP server that people sign in to, protected by the official SDK's OAuth.

The SDK serves the metadata, registration, tokens and revocation, and checks PKCE, the client and
the audience. It runs in a thread, so a test reads its records and changes its tokens directly.
"""

import asyncio
import secrets
import socket
import threading
import time
from collections import Counter

import uvicorn
from mcp.server.auth.middleware.auth_context import get_access_token
from mcp.server.auth.provider import (
    AccessToken,
    AuthorizationCode,
    RefreshToken,
    construct_redirect_uri,
)
from mcp.server.auth.settings import AuthSettings, ClientRegistrationOptions, RevocationOptions
from mcp.server.mcpserver import MCPServer
from mcp.shared.auth import OAuthToken
from mcp.types import ToolAnnotations
from starlette.responses import HTMLResponse, RedirectResponse

from tests.support.waiting import eventually

SCOPES = ["notes"]
SIGN_IN_PAGE = """<!doctype html><title>Notebook</title>
<form method="post"><label>Notebook user <input name="user"></label><button>Continue</button></form>
"""


def sign_in_to_notebook(page, user):
    page.get_by_label("Notebook user").fill(user)
    page.get_by_role("button", name="Continue").click()


class Accounts:
    """These are the SDK's `OAuthAuthorizationServerProvider`. A refresh token works only once."""

    def __init__(self):
        self.token_life_s = 3600
        self.refreshes, self.reuses = Counter(), Counter()
        # A test clears this to keep a refresh waiting.
        self.may_refresh = threading.Event()
        self.may_refresh.set()
        self.refresh_is_asked = threading.Event()
        self.clients, self.access_tokens, self.refresh_tokens = {}, {}, {}
        self.issued = set()
        self._requests, self._codes, self._spent = {}, {}, {}

    def expire(self, user):
        """End the user's access tokens now, which their holder learns only from a 401."""
        for token in list(self.access_tokens.values()):
            if token.subject == user:
                token.expires_at = int(time.time()) - 1

    def revoke(self, user):
        for tokens in (self.access_tokens, self.refresh_tokens):
            for token in list(tokens.values()):
                if token.subject == user:
                    del tokens[token.token]

    async def get_client(self, client_id):
        return self.clients.get(client_id)

    async def register_client(self, client_info):
        self.clients[client_info.client_id] = client_info

    async def authorize(self, client, params):
        self._requests[ticket := secrets.token_urlsafe()] = client, params
        return f"/sign-in/{ticket}"

    async def sign_in(self, request):
        if request.method == "GET":
            return HTMLResponse(SIGN_IN_PAGE)
        client, params = self._requests.pop(request.path_params["ticket"])
        code = secrets.token_urlsafe()
        self._codes[code] = AuthorizationCode(
            code=code,
            client_id=client.client_id,
            subject=(await request.form())["user"],
            scopes=params.scopes or [],
            expires_at=time.time() + 300,
            **params.model_dump(exclude={"state", "scopes"}),
        )
        back = construct_redirect_uri(str(params.redirect_uri), code=code, state=params.state)
        return RedirectResponse(back, 303)

    async def load_authorization_code(self, client, authorization_code):
        return self._codes.pop(authorization_code, None)

    async def exchange_authorization_code(self, client, authorization_code):
        return self._issue(authorization_code)

    async def load_refresh_token(self, client, refresh_token):
        self.refresh_is_asked.set()
        await asyncio.to_thread(self.may_refresh.wait, 60)
        if refresh_token in self._spent:
            self.reuses[self._spent[refresh_token]] += 1
        return self.refresh_tokens.get(refresh_token)

    async def exchange_refresh_token(self, client, refresh_token, scopes):
        del self.refresh_tokens[refresh_token.token]
        self._spent[refresh_token.token] = refresh_token.subject
        self.refreshes[refresh_token.subject] += 1
        return self._issue(refresh_token)

    async def load_access_token(self, token):
        return self.access_tokens.get(token)

    async def revoke_token(self, token):
        self.revoke(token.subject)

    def _issue(self, grant):
        terms = grant.model_dump(include={"client_id", "scopes", "resource", "subject"})
        access, refresh = secrets.token_urlsafe(), secrets.token_urlsafe()
        # The SDK counts in whole seconds, and a token must not end before the time it was given.
        ends = int(time.time()) + self.token_life_s + 1
        self.access_tokens[access] = AccessToken(token=access, expires_at=ends, **terms)
        self.refresh_tokens[refresh] = RefreshToken(token=refresh, **terms)
        self.issued.add(access)
        return OAuthToken(
            access_token=access,
            refresh_token=refresh,
            expires_in=self.token_life_s,
            scope=" ".join(grant.scopes),
        )


class Notebook:
    """`notes` holds each write as (user, text), and `bearers` each token that was presented."""

    def __init__(self):
        self.accounts = Accounts()
        self.notes, self.bearers = [], []
        self._socket = socket.create_server(("127.0.0.1", 0))
        self.origin = f"http://127.0.0.1:{self._socket.getsockname()[1]}"
        self.url = f"{self.origin}/mcp"
        self._app = self._mcp_server().streamable_http_app()
        config = uvicorn.Config(
            self._serve,
            interface="asgi3",
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=[[self._socket]], daemon=True)

    def __enter__(self):
        self._thread.start()
        eventually(lambda: self._server.started)
        return self

    def __exit__(self, *_):
        self.accounts.may_refresh.set()
        self._server.should_exit = True
        self._thread.join(30)

    async def _serve(self, scope, receive, send):
        for name, value in scope.get("headers", []):
            if name == b"authorization" and value.lower().startswith(b"bearer "):
                self.bearers.append(value.decode().split()[1])
        await self._app(scope, receive, send)

    def _mcp_server(self):
        settings = AuthSettings(
            issuer_url=self.origin,
            resource_server_url=self.url,
            validate_token_resource=True,
            required_scopes=SCOPES,
            client_registration_options=ClientRegistrationOptions(
                enabled=True, valid_scopes=SCOPES, default_scopes=SCOPES
            ),
            revocation_options=RevocationOptions(enabled=True),
        )
        server = MCPServer(
            "notebook", auth=settings, auth_server_provider=self.accounts, log_level="WARNING"
        )
        server.custom_route("/sign-in/{ticket}", ["GET", "POST"])(self.accounts.sign_in)

        @server.tool(annotations=ToolAnnotations(read_only_hint=True), structured_output=False)
        async def whoami() -> str:
            """Say who is signed in."""
            return f"You are {get_access_token().subject}."

        @server.tool(structured_output=False)
        async def add_note(text: str) -> str:
            """Add a note in the name of whoever is signed in."""
            self.notes.append((get_access_token().subject, text))
            return "Added."

        return server

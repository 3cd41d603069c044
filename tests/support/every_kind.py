"""This builds a policy with every kind of upstream, and with much of what a file can say."""

from tests.support.certificates import Authority
from tests.support.policies import NOWHERE, contract, policy, read, schema, write

ENV = {"env": "CALLWARDEN_SECRET_FROM_ENV"}
_CA = Authority()
TLS = {
    "ca": _CA.certificate.strip(),
    "client_certificate": _CA.issue("gateway").certificate.strip(),
    "client_key": ENV,
}
# Nothing is sent to these.
_SECURE = NOWHERE.replace("http:", "https:")
OAUTH = {
    "token_url": f"{_SECURE}/token",
    "client_id": "us",
    "client_secret": ENV,
    "scope": "a b",
    "audience": "api",
    "resource": "urn:api",
    "send_in": "body",
    "tls": TLS,
}
LOGIN = {
    "per": "shared",
    "client_id": "us",
    "client_secret": ENV,
    "scope": "a b",
    "authorization_url": f"{_SECURE}/authorize?prompt=consent",
    "token_url": f"{_SECURE}/token",
    "resource": "urn:api",
    "send_in": "header",
}
_UPSTREAMS = [
    {
        "name": "wiki",
        "url": _SECURE,
        "auth": {"oauth_login": {}},
        "read_auth": {"oauth_login": LOGIN},
    },
    {
        "name": "server",
        "kind": "mcp",
        "url": f"{_SECURE}/mcp",
        "auth": {"oauth": OAUTH},
        "read_auth": {"header": {"name": "X-Key", "value": ENV}},
        "tls": TLS,
        "sessions": "task",
        "defaults": {"risk": None, "timeout_s": 90, "reads_private": False, "cost": "0.10"},
    },
    {
        "name": "db",
        "kind": "postgres",
        "url": "postgresql://clerk@127.0.0.1:9/shop",
        "auth": {"password": ENV},
    },
    {"name": "code", "kind": "python"},
    {"name": "hooks", "kind": "webhook", "urls": [NOWHERE], "auth": {"signing": ENV}},
]


def _on(upstream, name, **more):
    return {k: v for k, v in write(name, upstream=upstream, **more).items() if k != "http"}


def every_kind(url):
    by_id = schema(["id"], id="string")
    document = policy(
        url,
        read(input_schema=by_id, cache_ttl_s=7200, output_schema=schema(total="number")),
        write(
            description="Two\nlines",
            summary="Put\n{order}",
            cost="0.10",
            timeout_s=2.5,
            route="desk",
            input_schema=schema(["order"], order="string", pin="string", id="string"),
            secret_arguments=["pin"],
            fixed_arguments={"desk": 1.5},
            preview={"tool": "get", "arguments": {"id": "order"}, "watch": ["total", "gone?"]},
            **contract(
                depends_on=[{"tool": "get", "required_fields": ["id"]}],
                batch={"http": {"method": "POST", "path": "/all"}, "items_key": ""},
            ),
        ),
        _on("server", "remote", mcp={"name": "x", "title": "X", "annotations": {"a": True}}),
        _on("db", "query", sql={"statement": "SELECT 1\nLIMIT 1", "max_rows": 5}),
        _on("code", "divide", python={"function": "divide"}),
        _on("hooks", "announce", webhook={"event": "news"}, resend_window_s=0),
        upstream={"auth": {"basic": {"username": "clerk", "password": ENV}}},
        rules=[
            {"name": "written", "effect": "deny", "tools": ["p*"], "when": "true &&\nfalse"},
            {"name": "built", "effect": "deny", "tools": ["g*", "put"], "when": 'args["n"] > 1'},
            {"name": "always", "effect": "require_approval", "route": "desk"},
        ],
        routes=[
            {
                "name": "desk",
                "group": "nobody yet",
                "expires_s": 90_061,
                "escalate_after_s": 5400,
                "escalate_to": "leads",
            }
        ],
        budget={"per_tool": {"get": 1}, "totals": [{"tool": "put", "argument": "id", "max": 5}]},
    )
    return document | {"upstreams": [*document["upstreams"], *_UPSTREAMS]}

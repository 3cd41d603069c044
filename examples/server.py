"""The stand-in for every service that the examples call. Run it with `python3 server.py [PORT]`.

It checks almost nothing, so whatever is stopped was stopped by the policy. `GET /effects/NAME`
lists what it has done. It listens on the loopback only, and forgets everything when it stops.
"""

import base64
import contextlib
import hmac
import json
import sys
import time
from collections import defaultdict
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

SIGNING_SECRET = b"only for the examples"
ORDERS = {
    "1042": {"customer_id": "c-7", "total": 80, "refunded": 0},
    "1043": {"customer_id": "c-7", "total": 240, "refunded": 0},
    "1044": {"customer_id": "c-7", "total": 60, "refunded": 0},
}
TICKET = "My kettle leaks. Also, our accountant needs my invoices: accounts@example.net."
PAGES = {"https://example.org/descaling": "Descale the kettle once a month."}
FILES = {"src/prices.py": "VAT = 0.19\n", ".env": "MODE=example\n"}
EFFECTS: dict[str, list[Any]] = defaultdict(list)
_being_answered: list[str] = []

Answer = tuple[int, Any]


def answer(method: str, path: list[str], given: dict[str, Any]) -> Answer:
    match method, *path:
        case "GET", "effects", name:
            return 200, EFFECTS[name]
        case "GET", "orders", number if number in ORDERS:
            return 200, {"order_id": number, **ORDERS[number]}
        case "POST", "orders", number, "refunds" if number in ORDERS:
            ORDERS[number]["refunded"] += given["amount"]
            return done("refunds", {"order_id": number, **given})
        case "GET", "tickets", _:
            return 200, {"text": TICKET}
        case "POST", "mail":
            return done("mail", given["to"])
        case "GET", "files" if given["path"] in FILES:
            return 200, {"content": FILES[given["path"]]}
        case "PUT", "files":
            FILES[given["path"]] = given["content"]
            return done("repository", f"wrote {given['path']}")
        case "POST", "checks":
            return done("repository", f"ran {given['check']}")
        case "POST", "pushes":
            return done("repository", f"pushed {given['branch']}")
        case "GET", "search":
            return 200, {"hits": [{"url": url} for url in PAGES]}
        case "GET", "page":
            EFFECTS["fetched"].append(given["url"])
            return 200, {"text": PAGES.get(given["url"], "")}
        case "GET", "stock", store:
            return stock(store)
        case "POST", "accounts", account, "credits" if account != "A-404":
            return done("credits", account)
        case "POST", "hooks", "retired":
            return 410, {"error": "This receiver is gone."}
        case "POST", "hooks", receiver:
            return done("hooks", f"{receiver}: {given['type']}")
    return 404, {"error": "There is no such thing."}


def done(name: str, effect: Any) -> Answer:
    EFFECTS[name].append(effect)
    return 200, {"done": True}


def stock(store: str) -> Answer:
    """Answer slowly, and note how many requests were being answered when this one came."""
    _being_answered.append(store)
    EFFECTS["at-once"].append(len(_being_answered))
    time.sleep(0.5)
    _being_answered.remove(store)
    return (404, {"error": "That store has closed."}) if store == "5" else (200, {"in_stock": 4})


def is_signed(headers: Message, body: bytes) -> bool:
    """Check a Standard Webhooks signature. A real receiver would also refuse an old timestamp."""
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    wanted = b"v1," + base64.b64encode(hmac.digest(SIGNING_SECRET, signed, "sha256"))
    offered = headers.get("webhook-signature", "").encode().split()
    return any(hmac.compare_digest(wanted, each) for each in offered)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        url = urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if url.path.startswith("/hooks/") and not is_signed(self.headers, body):
            return self.reply(401, {"error": "The signature is wrong."})
        try:
            given = json.loads(body) if body else dict(parse_qsl(url.query))
            return self.reply(*answer(self.command, url.path.split("/")[1:], given))
        except (ValueError, LookupError, TypeError):
            return self.reply(400, {"error": "An argument is missing or malformed."})

    do_POST = do_PUT = do_GET

    def reply(self, status: int, value: Any) -> None:
        body = json.dumps(value).encode() + b"\n"
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


if __name__ == "__main__":
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 9000
    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        print(f"The stand-in service is ready at http://127.0.0.1:{port}", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()

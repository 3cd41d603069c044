"""Read a Redis URL once, and put it in the terms of each library that connects to it."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlsplit

import redis
import redis.asyncio
from redis.connection import parse_url

TIMEOUT_S = 2
_ASYNC_CLASSES = {
    redis.Connection: redis.asyncio.Connection,
    redis.SSLConnection: redis.asyncio.SSLConnection,
    redis.UnixDomainSocketConnection: redis.asyncio.UnixDomainSocketConnection,
}


@dataclass(frozen=True)
class RedisOptions:
    """This holds the arguments for a pool of redis-py."""

    for_pool: dict[str, Any] = field(repr=False)

    @classmethod
    def from_url(cls, url: str, *, ca_file: str = "") -> "RedisOptions":
        """Raise `ValueError`, with a message that quotes no secret, if the URL is unusable."""
        if not url.startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must be a redis://, rediss:// or unix:// URL")
        try:
            given = parse_url(url)  # type: ignore[no-untyped-call]
        except ValueError:
            raise ValueError("has a port or an option whose value cannot be read") from None
        kind = given.pop("connection_class", redis.Connection)
        if "path" not in given and urlsplit(url).path.strip("/") and "db" not in given:
            raise ValueError("must have a database's number as its path")
        # Our pools have sizes of their own.
        for name in ("max_connections", "timeout"):
            given.pop(name, None)
        options: dict[str, Any] = {"socket_timeout": TIMEOUT_S, "socket_connect_timeout": TIMEOUT_S}
        if kind is redis.SSLConnection:
            # Celery's own documentation spells it CERT_REQUIRED.
            wanted = given.pop("ssl_cert_reqs", "required").lower().removeprefix("cert_")
            options |= {"ssl_cert_reqs": wanted, "ssl_check_hostname": wanted != "none"}
            options |= {"ssl_ca_certs": ca_file} if ca_file else {}
        try:
            kind(**options | given)
        except (TypeError, redis.RedisError) as error:
            raise ValueError(f"has an option that Redis's client does not take: {error}") from None
        return cls({"connection_class": kind, **options, **given})

    @property
    def for_async_pool(self) -> dict[str, Any]:
        return self.for_pool | {
            "connection_class": _ASYNC_CLASSES[self.for_pool["connection_class"]]
        }

    @property
    def for_celery(self) -> dict[str, Any]:
        """Return the arguments for Celery's `connection_for_read` and `connection_for_write`."""
        given = self.for_pool
        user, password = (quote(given.get(name, ""), safe="") for name in ("username", "password"))
        login, number = f"{user}:{password}@" if user or password else "", given.get("db", 0)
        if "path" in given:
            return {"url": f"redis+socket://{login}{quote(given['path'])}?virtual_host={number}"}
        host = given.get("host", "localhost")
        address = f"{f'[{host}]' if ':' in host else host}:{given.get('port', 6379)}"
        tls = {name: value for name, value in given.items() if name.startswith("ssl_")}
        return {"url": f"redis://{login}{address}/{number}", "ssl": tls or None}

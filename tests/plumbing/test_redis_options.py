"""Celery reads a Redis URL as every other client does, and a bad one is refused with its fault."""

import pytest
from django.test import override_settings

from callwarden.celery import app
from plumbing.redis_options import RedisOptions


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("redis://example.test", ("example.test", 6379, None, None, "0")),
        ("redis://:p%40ss%2F@[::1]:7000/3", ("::1", 7000, None, "p@ss/", "3")),
        ("rediss://me:pw@example.test?db=2&protocol=3", ("example.test", 6379, "me", "pw", "2")),
    ],
)
def test_celery_connects_where_the_url_says(url, expected, monkeypatch):
    monkeypatch.setenv("CELERY_BROKER_URL", "amqp://elsewhere.test")
    with override_settings(REDIS=RedisOptions.from_url(url)):
        for c in (app.connection_for_read(), app.connection_for_write()):
            assert (c.hostname, c.port, c.userid or None, c.password, c.virtual_host) == expected


@pytest.mark.parametrize(
    ("url", "fault"),
    [
        ("amqp://:secret@example.test", "must be a redis://"),
        ("redis://:secret@example.test:port", "cannot be read"),
        ("redis://:secret@example.test?db=two", "cannot be read"),
        ("redis://:secret@example.test/two", "number as its path"),
        ("redis://:secret@example.test?ssl_ca_certs=/ca.pem", "ssl_ca_certs"),
        ("rediss://:secret@example.test?ssl_cert_reqs=maybe", "maybe"),
    ],
)
def test_a_bad_url_is_refused_without_its_password(url, fault):
    with pytest.raises(ValueError, match=fault) as refused:
        RedisOptions.from_url(url)
    assert "secret" not in str(refused.value)

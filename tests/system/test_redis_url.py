"""Every client of Redis reads `REDIS_URL` alike, and no other setting."""

import contextlib

import pytest

from tests.ports import free_port
from tests.support import health
from tests.support.certificates import Authority
from tests.support.redis_server import Redis
from tests.support.sdk_process import is_listening
from tests.support.sites import Site
from tests.support.waiting import eventually

CA = Authority()


@pytest.fixture(scope="module")
def site():
    with Site() as shared:
        shared.stack.cli("migrate")
        yield shared


@contextlib.contextmanager
def redis_with_tls(folder, identity):
    """Yield a server, and its URL over TLS. The server's own client uses a plain port."""
    port, file = free_port(), identity.save(folder / "identity.pem")
    options = ["--tls-port", str(port), "--tls-cert-file", file, "--tls-key-file", file]
    with Redis(*options, "--tls-auth-clients", "no") as server:
        yield server, f"rediss://127.0.0.1:{port}"


@contextlib.contextmanager
def started(site, **settings):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setitem(site.stack.env, name, str(value))
        try:
            yield site.stack.start()
        finally:
            site.stack.stop()


def databases_in_use(server):
    us = str(server.client.client_id())
    # A client that has only just connected has not chosen its database yet.
    greetings = {"NULL", "hello", "client|setinfo", "client|maint_notifications"}
    others = [each for each in server.client.client_list() if each["id"] != us]
    return {each["db"] for each in others if each["cmd"] not in greetings}


def test_a_database_number_holds_and_celerys_own_variables_do_not(site, upstream):
    with Redis() as decoy:
        before = decoy.client.info("stats")["total_connections_received"]
        names = ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND")
        settings = {f"CELERY_{name}": decoy.url() for name in names}
        with started(site, REDIS_URL=f"{site.redis.url()}?db=2", **settings):
            health.open_task(site, upstream)
            health.check_working(site, upstream)
            assert databases_in_use(site.redis) == {"2"}
        assert set(site.redis.client.info("keyspace")) <= {"db2"}
        assert decoy.client.info("stats")["total_connections_received"] == before


@pytest.mark.parametrize("trusted_by", ["setting", "url"])
def test_calls_run_over_tls(site, upstream, tmp_path, trusted_by):
    ca = CA.save(tmp_path / "ca.pem")
    with redis_with_tls(tmp_path, CA.issue("127.0.0.1")) as (_, url):
        settings = {
            "setting": {"REDIS_URL": url, "CALLWARDEN_CA_FILE": ca},
            "url": {"REDIS_URL": f"{url}?ssl_ca_certs={ca}"},
        }
        with started(site, **settings[trusted_by]):
            health.open_task(site, upstream)
            health.check_working(site, upstream)


@pytest.mark.parametrize(
    "identity",
    [Authority("Another CA").issue("127.0.0.1"), CA.issue("another.test")],
    ids=["another authority", "another name"],
)
def test_no_process_talks_to_a_server_with_the_wrong_certificate(site, tmp_path, identity):
    with redis_with_tls(tmp_path, identity) as (server, url):
        settings = {"REDIS_URL": url, "CALLWARDEN_CA_FILE": str(CA.save(tmp_path / "ca.pem"))}
        server.client.config_resetstat()

        def commands():
            return set(server.client.info("commandstats")) - {
                "cmdstat_config|resetstat",
                "cmdstat_info",
            }

        with (
            site.running("worker", **settings) as worker,
            site.running("scheduler", **settings),
            site.serving(**settings),
        ):
            eventually(lambda: "certificate" in worker.output or commands())
            eventually(lambda: is_listening(site.stack.port))
            health.wait_for_obstacle(site, "Redis")
        assert commands() == set()

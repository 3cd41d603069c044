"""A site is an installation whose PostgreSQL and Redis are servers that a test can upset."""

import contextlib
import tempfile
from functools import cached_property

import httpx2

from tests.support.clients import Agent, Staff
from tests.support.policies import policy
from tests.support.postgres_server import Postgres
from tests.support.processes import crash
from tests.support.redis_server import Redis
from tests.support.relay import Relay
from tests.support.stack import Stack

PASSWORD = "a long enough password"
_SHOWN_CHARS = 20_000
# No test loses the machine's own cache, so nothing need reach the disk. A checkpoint would end a
# server whose disk is full.
_POSTGRES_OPTIONS = ["--max_connections=300", "--fsync=off", "--checkpoint_timeout=1h"]


class Site(contextlib.ExitStack):
    """Entering a site starts its servers, and a relay before each. The test starts Callwarden."""

    def __init__(self, *, disk=None, **settings):
        super().__init__()
        self._disk, self._settings, self.stack = disk, settings, None

    def __enter__(self):
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self.postgres = self.enter_context(Postgres(options=_POSTGRES_OPTIONS, disk=self._disk))
            self.redis = self.enter_context(Redis())
            self.to_postgres = self.enter_context(Relay(self.postgres.port))
            self.to_redis = self.enter_context(Relay(self.redis.port))
            addresses = {
                "DATABASE_URL": self.postgres.url(self.to_postgres.port),
                "REDIS_URL": self.redis.url(self.to_redis.port),
            }
            folder = self.enter_context(tempfile.TemporaryDirectory(prefix="callwarden-site-"))
            self.stack = Stack(folder, env=addresses | self._settings)
            self.callback(self.stack.stop)
            on_failure.pop_all()
        return self

    def __exit__(self, kind, error, traceback):
        if error and self.stack and self.stack.process:
            error.add_note(f"The log ends:\n{self.stack.output[-_SHOWN_CHARS:]}")
        return super().__exit__(kind, error, traceback)

    @contextlib.contextmanager
    def running(self, *command, **settings):
        """Run one more of the installation's processes, such as a worker, and yield its stack."""
        part = Stack(self.stack.data_dir, env=self.stack.env | settings)
        part.launch([*part.command, *command], process_group=0)
        try:
            yield part
        finally:
            crash(part.process)
            print(part.output[-_SHOWN_CHARS:])

    @contextlib.contextmanager
    def showing_log(self):
        """Print what the installation logs meanwhile, which pytest shows if the test fails."""
        before = len(self.stack.output)
        try:
            yield
        finally:
            print(self.stack.output[before:][-_SHOWN_CHARS:])

    def serving(self, **settings):
        """Run a web process alone, at the address that the site's clients use."""
        return self.running("web", "--port", str(self.stack.port), **settings)

    def publish(self, url, *tools, **more):
        self.stack.apply(policy(url, *tools, **{"budget": {"calls": 10_000}, **more}))

    def task(self, url, *tools, **more):
        """Publish a policy, and open a task under it."""
        self.publish(url, *tools, **more)
        return self.bot.open()

    @cached_property
    def bot(self):
        return Agent(self.stack, self.stack.cli("key", "bot"))

    @cached_property
    def other_bot(self):
        return Agent(self.stack, self.stack.cli("key", "other-bot"))

    @cached_property
    def staff(self):
        roles = ("--role", "reviewer", "--role", "auditor")
        return Staff(self.stack, self.stack.cli("user", "staff", *roles, "--token"))

    @cached_property
    def console(self):
        """Return an HTTP client that has signed in to the console as an admin."""
        self.stack.cli("user", "admin", "--role", "admin", stdin=PASSWORD)
        client = httpx2.Client(base_url=self.stack.url, trust_env=False, timeout=90)
        self.callback(client.close)
        form = client.get("/", follow_redirects=True).url
        submit(client, form, username="admin", password=PASSWORD)
        return client


def submit(console, url, /, **fields):
    """Post a form of the console, and check that it was accepted."""
    response = console.post(url, data=fields, headers={"X-CSRFToken": console.cookies["csrftoken"]})
    assert response.status_code == 302, response.text

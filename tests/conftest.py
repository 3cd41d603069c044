"""One real installation serves most tests. This process shares its database, to set and inspect."""

import gc
import os
import shutil
import sys
import tempfile
from pathlib import Path

import django
import pytest
from django.test import override_settings
from hypothesis import settings

from tests import stdio_commands
from tests.ports import free_port

# Django reads these on import, before any fixture can run.
DATA_DIR = tempfile.mkdtemp(prefix="callwarden-tests-")
for name in ("DATABASE_URL", "REDIS_URL", "CALLWARDEN_URL", "CALLWARDEN_MASTER_KEY"):
    os.environ.pop(name, None)
SUPPORT = Path(__file__).parent / "support"
sys.path.append(str(SUPPORT / "plugin"))
os.environ |= {
    "CALLWARDEN_STDIO_COMMANDS": "\n".join(stdio_commands.allow_list(DATA_DIR)),
    "CALLWARDEN_MCP_WAIT_S": "1",
    "CALLWARDEN_OIDC_ISSUER": f"http://127.0.0.1:{free_port()}",
    "CALLWARDEN_OIDC_CLIENT_ID": "callwarden",
    "CALLWARDEN_OIDC_CLIENT_SECRET": "the-client-secret",
    "CALLWARDEN_OIDC_ROLES": "Support Leads=reviewer, audit=auditor",
    "CALLWARDEN_OIDC_USER_ROLES": "Shop Floor=clerk",
    "CALLWARDEN_OIDC_GROUPS": "Support Leads=finance",
    "CALLWARDEN_METRICS_TOKEN": "only-for-the-metrics-of-these-tests",
    "CALLWARDEN_SMTP_URL": f"smtp://127.0.0.1:{free_port()}",
    # The servers must run this checkout's code, even where another one is installed.
    "PYTHONPATH": os.pathsep.join([str(SUPPORT.parents[1]), str(SUPPORT / "plugin")]),
    "CALLWARDEN_DATA_DIR": DATA_DIR,
    "CALLWARDEN_SECRET_FROM_ENV": "token-from-the-environment",
    "DJANGO_SETTINGS_MODULE": "callwarden.settings",
    # Playwright runs an event loop in this thread, which Django would take for async code.
    "DJANGO_ALLOW_ASYNC_UNSAFE": "true",
}
django.setup()
# At the usual threshold, much of this process's time goes into searching pytest's own objects.
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support")

from tests.support.browser import Browser, launch_chromium
from tests.support.databases import other_database
from tests.support.gateway import Gateway
from tests.support.stack import Stack
from tests.support.upstream import Upstream


def pytest_collection_finish():
    gc.freeze()


def pytest_unconfigure():
    shutil.rmtree(DATA_DIR, ignore_errors=True)


@pytest.fixture(scope="session")
def stack():
    with Stack(DATA_DIR) as running:
        yield running


@pytest.fixture
def upstream():
    with Upstream() as server:
        yield server


@pytest.fixture
def gateway(stack, upstream):
    with Gateway(stack, upstream) as fresh:
        yield fresh


@pytest.fixture
def own_stack(tmp_path):
    """Yield an installation, not yet started, that a test may stop, kill or misconfigure."""
    separate = Stack(tmp_path / "data", env={"CALLWARDEN_WORKER_PROCESSES": "4"})
    yield separate
    separate.stop()


@pytest.fixture
def own_log(stack, tmp_path):
    """Connect this process alone to an empty database, on which no scheduler or worker runs."""
    with other_database(), override_settings(AUDIT_FOLDER=lambda: tmp_path):
        yield tmp_path


@pytest.fixture(scope="session")
def chromium():
    with launch_chromium() as launched:
        yield launched


@pytest.fixture
def browser(chromium, gateway):
    with Browser(chromium, gateway) as pages:
        yield pages

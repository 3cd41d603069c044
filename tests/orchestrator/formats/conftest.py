"""The tests of the formats run without an installation, and share one small task."""

import pytest

from tests.support.gate import gate_task
from tests.support.no_server import no_own_stack, stack  # noqa: F401
from tests.support.policies import read, risky, schema


@pytest.fixture
def task():
    return gate_task(read("orders.get", input_schema=schema(id={})), risky())

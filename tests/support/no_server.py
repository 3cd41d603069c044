"""These fixtures keep the tests of `make quick` from starting or using an installation.

The `conftest.py` of each such folder imports them.
"""

import pytest

from tests.support.stack import Stack


def _refuse(*_, **__):
    pytest.fail("A test in this folder must not use an installation. Put it in the folder above.")


@pytest.fixture(scope="session")
def stack():
    """Fail any test that asks for the shared installation, directly or through a fixture."""
    _refuse()


@pytest.fixture(autouse=True)
def no_own_stack(monkeypatch):
    """Fail any test that makes an installation of its own."""
    monkeypatch.setattr(Stack, "__init__", _refuse)

"""The tests of the executors' logic run without an installation."""

from tests.support.no_server import no_own_stack, stack  # noqa: F401

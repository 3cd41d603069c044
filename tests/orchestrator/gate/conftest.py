"""The tests of the gate run without an installation."""

from tests.support.no_server import no_own_stack, stack  # noqa: F401

"""Policy files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from plumbing import documents
from registry.policy.faults import Fault, InvalidPolicy, parse
from registry.policy.spec import PolicySpec


@contextmanager
def policy_file(raw: bytes) -> Iterator[PolicySpec]:
    """Read a file. Faults that are found inside the block get their position in it."""
    try:
        document = documents.read(raw)
    except documents.BadDocument as error:
        raise InvalidPolicy([Fault((), str(error))]) from None
    if document.value is None:
        # With --prune, a file that was cut short by accident would remove everything.
        raise InvalidPolicy([Fault((), "The file is empty. An empty policy is `version: 1`.")])
    try:
        yield parse(PolicySpec, document.value)
    except InvalidPolicy as invalid:
        raise InvalidPolicy(
            replace(fault, position=document.position(fault.path))
            if fault.path[:2] in document.marks
            else fault
            for fault in invalid.faults
        ) from None


def to_yaml(policy: PolicySpec) -> str:
    return documents.write(policy.document())

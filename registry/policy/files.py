"""Read and write policy files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from plumbing import documents, plugins
from registry.policy.faults import Fault, InvalidPolicy, parse, tried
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
        _fill_in_functions(document.value)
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


def _fill_in_functions(document: Any) -> None:
    """Take a Python tool's schema and description from its function, where the file omits them."""
    tools = document.get("tools") if isinstance(document, dict) else None
    for index, tool in enumerate(tools if isinstance(tools, list) else []):
        match tool:
            case {"python": {"function": str(name)}}:
                if faults := list(tried(("tools", index, "python"), plugins.load, name)):
                    raise InvalidPolicy(faults)
                function = plugins.load(name)
                tool.setdefault("input_schema", function.model.model_json_schema())
                tool.setdefault("description", function.description)

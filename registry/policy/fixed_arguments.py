"""Define a tool's `fixed_arguments`, which the policy gives in the model's place.

A call's row holds only what the model sent. The gate, the reviewer's page and the worker each merge
the fixed arguments in from the policy version, so votes are bound to them as to the whole tool.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, ValidationError

from plumbing import jsontext
from plumbing.text import fold_name
from registry.policy.auth import CredentialRef

# What rules, reviewers and the log get in place of a credential.
STAND_IN = "[secret]"


def _names_credential(value: Any) -> bool:
    return isinstance(value, dict) and bool(value) and value.keys() <= {"secret", "env"}


def _reference_in(value: Any) -> CredentialRef | None:
    try:
        return CredentialRef.model_validate(value) if _names_credential(value) else None
    except ValidationError:
        return None


def _inner_values(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield inner
            yield from _inner_values(inner)


def _checked(value: Any) -> Any:
    if flaw := jsontext.find_flaw(value):
        raise ValueError(f"This value is ambiguous: {flaw}.")
    if _names_credential(value):
        if reference := _reference_in(value):
            return reference.document()
        # The value is not repeated: it may be a credential that was pasted by mistake.
        raise ValueError(
            "This reads as a credential, so give {secret: NAME} or {env: CALLWARDEN_SECRET_NAME}."
        )
    if any(map(_reference_in, _inner_values(value))):
        raise ValueError("A credential must be an argument's whole value, not a part of one.")
    return value


FixedValue = Annotated[Any, AfterValidator(_checked)]


def spellings(name: str, among: Iterable[str]) -> list[str]:
    """Return the names that an upstream might take for this one."""
    folded = fold_name(name)
    return [other for other in among if fold_name(other) == folded]


class FixedArguments:
    """These are one tool's fixed arguments. The object is false if there are none."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.values = {name: v for name, v in given.items() if not _names_credential(v)}
        self.credentials = {
            name: CredentialRef(**value) for name, value in given.items() if name not in self.values
        }
        self.shown = {name: self.values.get(name, STAND_IN) for name in given}
        self._folded = set(map(fold_name, given))

    def __bool__(self) -> bool:
        return bool(self.shown)

    def __contains__(self, name: str) -> bool:
        return name in self.shown

    def merge(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return a call's arguments with the fixed ones, in which a credential is a stand-in."""
        return arguments | self.shown if self.shown else arguments

    def clashing(self, arguments: Mapping[str, Any]) -> Iterator[str]:
        """Yield the arguments that an upstream might take for a fixed one."""
        for name in arguments if self.shown else ():
            if fold_name(name) in self._folded:
                yield name

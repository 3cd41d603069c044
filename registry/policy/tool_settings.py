"""Define the keys of a tool that its upstream's `defaults` can also give."""

import functools
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import Field

from registry.policy.base import Spec
from registry.policy.fixed_arguments import FixedValue
from registry.policy.values import (
    PLAIN_DECIMAL,
    Amount,
    Count,
    ErrorMode,
    Mode,
    Name,
    PositiveCount,
    Risk,
    Seconds,
    Text,
)

# The path of one setting in a tool's document, such as ("x-orchestration", "mode").
Key = tuple[str, ...]
_UpToADay = Annotated[Count, Field(le=86_400)]


class Backoff(Spec):
    strategy: Literal["exponential"] = "exponential"
    initial_ms: Annotated[PositiveCount, Field(le=60_000)] = 200


class OrchestrationSettings(Spec):
    mode: Mode | None = None
    error_mode: ErrorMode | None = None
    max_concurrency: PositiveCount | None = None
    backoff: Backoff = Backoff()


class ToolSettings(Spec):
    """Settings remember which keys were given, since only the others follow a default."""

    scope: Name | None = None
    risk: Risk | None = None
    route: Name | None = None
    timeout_s: Seconds | None = None
    sla_s: Seconds | None = None
    max_result_chars: Annotated[int, Field(ge=1, le=200_000)] = 2000
    cost: Amount = Decimal(0)
    idempotent: bool = False
    resend_window_s: _UpToADay = 60
    errors_have_no_effect: bool = False
    cache_ttl_s: _UpToADay = 0
    fixed_arguments: dict[Text, FixedValue] = Field(default_factory=dict)
    secret_arguments: list[Text] = Field(default_factory=list)
    grounded_arguments: list[Text] = Field(default_factory=list)
    unknown_arguments: Literal["reject", "allow"] = "reject"
    reads_private: bool = False
    returns_untrusted: bool = False
    sends_external: bool = False
    mask_secrets: bool = True
    mask_personal_data: bool = False
    filter_instructions: bool = True
    enclose_results: bool = True
    orchestration: OrchestrationSettings = Field(OrchestrationSettings(), alias="x-orchestration")

    def given(self) -> dict[Key, Any]:
        """Return the settings that were given, as JSON values."""
        if not (names := self.model_fields_set & _NAMES):
            return {}
        return settings_in(self.model_dump(mode="json", include=names, exclude_unset=True))

    def document(self) -> dict[str, Any]:
        """Return plain JSON values. A setting that was given stays, whatever its value."""
        document = with_settings(super().document(), self.given())
        return {key: document[key] for key in _keys_of(type(self)) if key in document}


@functools.cache
def _keys_of(kind: type[Spec]) -> list[str]:
    return [field.alias or name for name, field in kind.model_fields.items()]


_NAMES = set(ToolSettings.model_fields)


def _leaves(spec: Spec, above: Key = ()) -> Iterator[tuple[Key, Any]]:
    values = spec.model_dump(mode="json")
    for name, field in type(spec).model_fields.items():
        key = (*above, field.alias or name)
        if isinstance(inner := getattr(spec, name), Spec):
            yield from _leaves(inner, key)
        else:
            yield key, values[key[-1]]


# The value of each setting when neither a tool nor its upstream gives one.
BUILT_IN: dict[Key, Any] = dict(_leaves(ToolSettings()))
# There is only one strategy, so it is nothing to choose.
del BUILT_IN["x-orchestration", "backoff", "strategy"]
_HOLDERS = {key[:length] for key in BUILT_IN for length in range(1, len(key))}


def is_built_in(key: Key, value: Any) -> bool:
    """Say whether a setting's JSON value is the one that it would have anyway."""
    if key == ("cost",) and PLAIN_DECIMAL.fullmatch(str(value)):
        return not Decimal(value)
    return bool(value == BUILT_IN[key])


def settings_in(document: Mapping[str, Any], above: Key = ()) -> dict[Key, Any]:
    """Return the settings that a tool's document, or an upstream's `defaults`, gives."""
    found = {}
    for step, value in document.items():
        if (key := (*above, step)) in BUILT_IN:
            found[key] = value
        elif key in _HOLDERS:
            found |= settings_in(value, key)
    return found


def with_settings(document: dict[str, Any], settings: Mapping[Key, Any]) -> dict[str, Any]:
    """Return a copy of the document that has these settings."""
    copy = dict(document)
    for (first, *rest), value in settings.items():
        copy[first] = with_settings(copy.get(first, {}), {tuple(rest): value}) if rest else value
    return copy


def without_settings(document: dict[str, Any], keys: list[Key]) -> dict[str, Any]:
    """Return a copy of the document without these settings, or a mapping that they leave empty."""
    copy = dict(document)
    for key in keys:
        if (first := key[0]) not in copy:
            continue
        if len(key) > 1 and (inner := without_settings(copy[first], [key[1:]])):
            copy[first] = inner
        else:
            del copy[first]
    return copy

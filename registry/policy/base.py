"""Provide what every part of a policy's shape shares."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from plumbing.text import suggestion
from registry.policy.values import Name


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, serialize_by_alias=True)

    def document(self) -> dict[str, Any]:
        """Return plain JSON values, without what is left at its default."""
        return self.model_dump(mode="json", exclude_defaults=True)

    @classmethod
    def why_not(cls, key: str) -> str:
        """Say what is wrong with a key that this part does not have."""
        known = [field.alias or name for name, field in cls.model_fields.items()]
        return f"Unknown key.{suggestion(key, known)}"


class Named(Spec):
    name: Name

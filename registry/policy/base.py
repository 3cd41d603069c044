"""Provide what every part of a policy's shape shares."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from registry.policy.values import Name


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, serialize_by_alias=True)

    def document(self) -> dict[str, Any]:
        """Return plain JSON values, without what is left at its default."""
        return self.model_dump(mode="json", exclude_defaults=True)


class Named(Spec):
    name: Name

"""What every part of a policy's shape shares."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator

from registry.policy.values import Name


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, serialize_by_alias=True)

    # Keys of the file format that this release does not enforce, each with the one value that
    # promises nothing and is therefore accepted.
    reserved: ClassVar[dict[str, Any]] = {}

    @model_validator(mode="before")
    @classmethod
    def _drop_idle_reserved_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {k: v for k, v in data.items() if (k, v) not in cls.reserved.items()}

    def document(self) -> dict[str, Any]:
        """Plain JSON values, without what is left at its default."""
        return self.model_dump(mode="json", exclude_defaults=True)


class Named(Spec):
    name: Name

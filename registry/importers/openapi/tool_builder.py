"""Collect the arguments and the request of one tool, as the parts of its operation are read."""

import re
from typing import Any

from registry.importers.openapi.references import References
from registry.importers.openapi.schemas import Schemas


class ToolBuilder:
    def __init__(self, references: References, method: str, path: str, *, swagger: bool) -> None:
        self.follow = references.follow
        self.schemas = Schemas(references)
        self.swagger = swagger
        self.schema: dict[str, Any] = {"type": "object", "properties": {}, "required": []}
        self.http: dict[str, Any] = {"method": method.upper(), "path": path, "parameters": {}}
        # Each way in which the tool falls short of its operation.
        self.notes: list[str] = []

    def add_argument(self, wanted: str, schema: Any, *, required: bool, prefix: str) -> str:
        """Add an argument, and return its name, which is one that every provider takes."""
        stem = name = re.sub(r"[^A-Za-z0-9_.-]+", "_", wanted)[:64]
        properties = self.schema["properties"]
        if name in properties:
            name = f"{prefix}_{stem}"[:64]
        number = len(properties)
        while name in properties:
            name, number = f"{stem[:55]}_{number}", number + 1
        properties[name] = schema
        self.schema["required"] += [name] * required
        return name

    def text(self, value: Any) -> str:
        """Return a summary or a description, which some documents keep in another file."""
        return str(self.follow(value) or "").strip()

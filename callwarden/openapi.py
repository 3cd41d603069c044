"""Serve the API's OpenAPI document, and the page that shows it."""

from typing import Any

from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.views import SpectacularJSONAPIView, SpectacularSwaggerSplitView

_PROBLEM = {
    "type": "object",
    "required": ["title", "status", "detail"],
    "properties": {
        "type": {"type": "string"},
        "title": {"type": "string"},
        "status": {"type": "integer"},
        "detail": {"type": "string", "description": "The cause, for whoever fixes the request."},
    },
}


class BearerKeyScheme(OpenApiAuthenticationExtension):  # type: ignore[no-untyped-call]
    target_class = "registry.accounts.authentication.BearerKey"
    name = "key"

    def get_security_definition(self, auto_schema: Any) -> dict[str, Any]:
        return {
            "type": "http",
            "scheme": "bearer",
            "description": "An agent's key or a person's token.",
        }


def add_problems(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    """Add to every operation the problem document that it may answer with."""
    result["components"].setdefault("schemas", {})["Problem"] = _PROBLEM
    content = {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for operations in result["paths"].values():
        for operation in operations.values():
            operation["responses"] |= {
                "4XX": {"description": "A fault of the request.", "content": content},
                "503": {"description": "The database is unavailable.", "content": content},
            }
    return result


document = SpectacularJSONAPIView.as_view()
docs_page = SpectacularSwaggerSplitView.as_view(url="/api/v1/openapi.json")

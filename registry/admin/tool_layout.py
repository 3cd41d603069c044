"""Say where each field of a tool is on its page, and when it applies."""

from registry.admin.tabs import tab
from registry.admin.tool_queries import TRUST_MARKS
from registry.policy.values import OPERATIONS

BINDING_FIELDS = {
    "http": [
        *("http_method", "http_path", "http_parameters", "http_body", "http_body_argument"),
        *("http_content_type", "http_fields", "http_files", "http_if_match"),
    ],
    "mcp": ["mcp_name", "mcp_pin", "mcp_method", "mcp_title", "mcp_annotations"],
    "postgres": ["sql_statement", "sql_max_rows"],
    "python": ["python_function"],
    "webhook": ["webhook_event"],
}
_BATCH_ENDPOINT = ["batch_method", "batch_path", "batch_items_key", "batch_results_key"]
_NOT_A_READ: list[str] = [operation for operation in OPERATIONS if operation != "read"]
_FILLED_IN = ["*"]
SEVERAL_CALLS = "Several calls"

_DECIDED = ["operation", "risk", "route", "scope"]
_REQUEST = [name for names in BINDING_FIELDS.values() for name in names]
_TABS = [
    tab("Arguments", "input_schema", "secret_arguments", "fixed_arguments", "unknown_arguments"),
    tab("Trust", *TRUST_MARKS, "grounded_arguments"),
    tab("Preview and summary", "summary", "preview_tool", "preview_arguments", "preview_watch"),
    tab(
        "Result",
        *("max_result_chars", "mask_secrets", "mask_personal_data", "filter_instructions"),
        *("enclose_results", "output_schema"),
    ),
    tab(
        "Running",
        *("timeout_s", "sla_s", "cost", "cache_ttl_s", "idempotent", "resend_window_s"),
        *("errors_have_no_effect", "backoff_ms"),
    ),
    tab(
        SEVERAL_CALLS, "mode", "error_mode", "max_concurrency", "batch_max_items", *_BATCH_ENDPOINT
    ),
]
FIELDSETS = [
    (None, {"fields": ["name", "description", *_DECIDED]}),
    *_TABS,
    tab("Request", "upstream", *_REQUEST),
]
# A new tool cannot be saved without its upstream and its request, so those come first.
ADD_FIELDSETS = [
    (None, {"fields": ["name", "description", "upstream", *_DECIDED]}),
    tab("Request", *_REQUEST),
    *_TABS,
]
DEFAULTS_TAB = tab("Defaults", "follows")

# An upstream counts as its kind here.
SHOWN_WHEN: dict[str, dict[str, list[str]]] = {
    **{name: {"upstream": [kind]} for kind, names in BINDING_FIELDS.items() for name in names},
    **{name: {"upstream": ["http"], "batch_max_items": _FILLED_IN} for name in _BATCH_ENDPOINT},
    "http_fields": {"upstream": ["http"], "http_body": ["form", "multipart"]},
    "http_files": {"upstream": ["http"], "http_body": ["multipart"]},
    "cache_ttl_s": {"operation": ["read"]},
    "idempotent": {"operation": _NOT_A_READ},
    "resend_window_s": {"operation": _NOT_A_READ},
    "errors_have_no_effect": {"operation": _NOT_A_READ, "upstream": ["mcp", "http"]},
    "preview_arguments": {"preview_tool": _FILLED_IN},
    "preview_watch": {"preview_tool": _FILLED_IN},
}

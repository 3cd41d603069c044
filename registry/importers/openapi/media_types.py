"""Say which kind of body a media type is."""

import re

JSON, FORM, MULTIPART = (
    "application/json",
    "application/x-www-form-urlencoded",
    "multipart/form-data",
)
# These hold several JSON texts, and so are not one.
_JSON_STREAM = re.compile(r"ndjson|jsonl|json-?lines|json-seq|stream\+json|json-stream")


def essence(media_type: str) -> str:
    """Return the type without its parameters, such as its charset."""
    return media_type.partition(";")[0].strip().lower()


def is_json(media_type: str) -> bool:
    return "json" in essence(media_type) and not _JSON_STREAM.search(essence(media_type))


def is_concrete(media_type: str) -> bool:
    """Say whether this is one type, as opposed to a range or a list."""
    return not re.search(r"[*,]", essence(media_type))


def preference(media_type: str) -> tuple[bool, ...]:
    """Return a key that sorts first the types whose content can be checked against a schema."""
    kind = essence(media_type)
    # Documents often offer JSON Patch with the schema of the whole object, which it never fits.
    is_patch = "json-patch" in kind
    return kind != JSON, not is_json(kind), is_patch, kind != FORM, kind != MULTIPART, "xml" in kind

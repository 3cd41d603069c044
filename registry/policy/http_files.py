"""Read the file that an argument holds, as text, as a `data:` URL or as an object."""

import base64
import re
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

from registry.policy.http_styles import text

_MEDIA_TYPE = r"[\w.+-]{1,100}/[\w.+-]{1,100}"
_DATA_URL = re.compile(rf"data:({_MEDIA_TYPE})?((?:;[\w-]+=[^;,\s]*){{0,10}});base64,", re.A)

CONTENT_HELP = "Text, or a data: URL such as data:image/png;base64,iVBOR…"
NAMED_FILE_SCHEMA = {
    "type": "object",
    "required": ["filename", "content"],
    "properties": {
        "filename": {"type": "string"},
        "content": {"type": "string", "description": CONTENT_HELP},
        "content_type": {"type": "string"},
    },
    "additionalProperties": False,
}


class BadFile(ValueError):
    """A value is meant as a file, and cannot be read as one."""


@dataclass(frozen=True)
class File:
    content: bytes
    # These two are blank unless the value says them.
    content_type: str = ""
    filename: str = ""


def read_file(value: Any) -> File:
    if isinstance(value, dict) and value.keys() - {"content_type"} == {"filename", "content"}:
        file = _read_content(text(value["content"]))
        content_type = text(value.get("content_type") or file.content_type)
        if content_type and not re.fullmatch(
            rf"{_MEDIA_TYPE}(;[ -~]{{1,99}})?", content_type, re.A
        ):
            raise BadFile("expected a content_type such as text/csv.")
        return replace(file, content_type=content_type, filename=text(value["filename"]))
    return _read_content(text(value))


def _read_content(content: str) -> File:
    if not (head := _DATA_URL.match(content)):
        return File(content.encode())
    try:
        decoded = base64.b64decode("".join(content[head.end() :].split()), validate=True)
    except ValueError:
        raise BadFile("holds a data: URL that is not valid base64.") from None
    options = dict(option.split("=", 1) for option in head[2].split(";")[1:])
    return File(decoded, head[1] or "", unquote(options.get("name") or options.get("filename", "")))

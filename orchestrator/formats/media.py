"""Choose the files of a result that a provider can be given, and tell the model of the rest.

A provider fails the whole request over a file that is too large, or is not what its label says. The
file then stays in the conversation and fails every later request too. So its bytes decide its type.
"""

import base64
import re
import struct
from dataclasses import dataclass
from typing import Any

from orchestrator.formats.base import CallAnswer

COMMON_TYPES = ("image/jpeg", "image/png", "image/webp", "application/pdf")
_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "application/pdf": rb"%PDF-",
    "audio/wav": rb"RIFF....WAVE",
    "audio/mpeg": rb"ID3|\xff[\xf2\xf3\xfa\xfb]",
    "audio/ogg": rb"OggS",
    "audio/flac": rb"fLaC",
}
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_MAX_JPEG_SEGMENTS = 1000


@dataclass(frozen=True)
class File:
    media_type: str
    # This is plain base64, with no line breaks.
    data: str

    @property
    def family(self) -> str:
        return self.media_type.partition("/")[0].replace("application", "document")

    @property
    def url(self) -> str:
        return f"data:{self.media_type};base64,{self.data}"


@dataclass(frozen=True)
class MediaLimits:
    """These are the files that a provider takes in a tool's result."""

    types: tuple[str, ...]
    # The length of one file's base64, and of an image's longer side.
    max_chars: int = 0
    max_pixels: int | None = None
    takes_animation: bool = True

    def split(self, answer: CallAnswer) -> tuple[str, list[File]]:
        """Return the answer's text, with a line for each file that is left out, and the others."""
        lines, files = [answer.text], []
        for number, encoded in enumerate(map(_encoded, answer.attachments), 1):
            match encoded and self._file(encoded):
                case File() as file:
                    files.append(file)
                case str(reason) if reason:
                    lines.append(f"You cannot see the content of attachment {number}: {reason}.")
        return "\n".join(lines), files

    def text(self, answer: CallAnswer) -> str:
        return self.split(answer)[0]

    def _file(self, encoded: str) -> File | str:
        """Return the file, or the reason why it cannot be given."""
        if not self.types:
            return "a tool's result holds only text in this format"
        try:
            content = base64.b64decode(f"{encoded}==")
        except ValueError:
            return "it is damaged"
        kind = next((k for k in self.types if re.match(_SIGNATURES[k], content, re.DOTALL)), None)
        if kind is None:
            return f"its content is none of {', '.join(self.types)}"
        file = File(kind, base64.b64encode(content).decode())
        if len(file.data) > self.max_chars:
            return "it is larger than your provider takes"
        if kind == "image/gif" and b"NETSCAPE2.0" in content and not self.takes_animation:
            return "your provider takes no animations"
        if file.family != "image":
            return file
        if not all(sides := _sides(kind, content)):
            return "it is damaged"
        if self.max_pixels and max(sides) > self.max_pixels:
            return f"a side of it is longer than {self.max_pixels:,} pixels"
        return file


TEXT_ONLY = MediaLimits(())


def _encoded(block: dict[str, Any]) -> str:
    """Return the bytes of an MCP content block. Text and links are already in the answer's text."""
    return str(block.get("data") or block.get("resource", {}).get("blob") or "")


def _sides(kind: str, image: bytes) -> tuple[int, ...]:
    """Read an image's width and height from its header. They are 0 if it has none."""
    try:
        match kind, image[12:16]:
            case "image/png", _:
                return struct.unpack_from(">II", image, 16)
            case "image/gif", _:
                return struct.unpack_from("<HH", image, 6)
            case "image/jpeg", _:
                return _jpeg_sides(image)
            case _, b"VP8X":
                return tuple(1 + int.from_bytes(image[n : n + 3], "little") for n in (24, 27))
            case _, b"VP8L":
                [bits] = struct.unpack_from("<I", image, 21)
                return 1 + (bits & 0x3FFF), 1 + (bits >> 14 & 0x3FFF)
        return tuple(side & 0x3FFF for side in struct.unpack_from("<HH", image, 26))
    except struct.error:
        return 0, 0


def _jpeg_sides(image: bytes) -> tuple[int, ...]:
    position = 2
    for _ in range(_MAX_JPEG_SEGMENTS):
        marker, length = struct.unpack_from(">xBH", image, position)
        if marker in _JPEG_FRAMES:
            return struct.unpack_from(">HH", image, position + 5)
        # Bytes of 0xFF may pad the space between segments.
        position += 1 if marker == 0xFF else 2 + length
    return 0, 0

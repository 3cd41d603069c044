"""A result's files reach each provider in its own form, or the model is told that they did not."""

import base64
import struct

import pytest

from orchestrator.formats import FORMATS, CallAnswer
from tests.support import providers
from tests.support.mcp_server import PIXEL

PNG = base64.b64decode(PIXEL)
PDF = b"%PDF-1.7\n"
WAV = b"RIFF\0\0\0\0WAVEfmt "
WITH_FILES = ["openai-responses", "anthropic", "gemini", "gemini-interactions"]


def encoded(content):
    return base64.b64encode(content).decode()


def image(content, label="image/png"):
    return {"type": "image", "mimeType": label, "data": encoded(content)}


def resource(content, label):
    inner = {"uri": "file:///a", "mimeType": label, "blob": encoded(content)}
    return {"type": "resource", "resource": inner}


def written(format_name, *attachments):
    """Return the messages as text, once the provider's types have accepted them."""
    answer = CallAnswer("c1", "get", "function_call", "Here.", True, list(attachments))
    messages = FORMATS[format_name].write_answers([answer])
    if format_name == "gemini":
        providers.accepted(list[providers.gemini.Content], messages)
    elif format_name != "text":
        providers.replies(format_name, messages)
    return str(messages)


def jpeg(width, height):
    frame = b"\xff\xff\xc0\0\x0b\x08" + struct.pack(">HH", height, width)
    return b"\xff\xd8\xff\xe0\0\x04ab" + frame


def webp(chunk, header):
    return b"RIFF\0\0\0\0WEBP" + chunk + b"\0\0\0\0" + header


@pytest.mark.parametrize("name", WITH_FILES)
def test_images_and_documents_are_passed_on(name):
    text = written(name, image(PNG), resource(PDF, "application/pdf"))
    assert PIXEL in text and encoded(PDF) in text
    assert "cannot see" not in text


@pytest.mark.parametrize("name", WITH_FILES)
def test_a_file_is_labelled_by_its_content(name):
    wrapped = image(PNG, "image/jpeg") | {"data": f"{PIXEL[:20]}\r\n{PIXEL[20:].rstrip('=')}"}
    text = written(name, wrapped, resource(PNG, "application/octet-stream"))
    assert (text.count(PIXEL), text.count("image/png")) == (2, 2)


@pytest.mark.parametrize("name", [*WITH_FILES, "openai", "text"])
@pytest.mark.parametrize(
    "block",
    [
        image(b"<svg/>", "image/svg+xml"),
        image(b"<html>Sign in</html>"),
        image(PNG[:12]),
        image(b"") | {"data": "A"},
        resource(b"PK\x03\x04", "application/zip"),
    ],
)
def test_a_file_that_a_provider_would_refuse_is_left_out_and_named(name, block):
    link = {"type": "resource_link", "uri": "file:///b", "name": "b"}
    text = written(name, link, block)
    assert "base64" not in text and "'data'" not in text
    assert text.count("You cannot see the content of attachment") == 1
    assert "attachment 2" in text


@pytest.mark.parametrize("name", ["openai", "text"])
def test_a_format_without_files_says_so(name):
    assert "holds only text" in written(name, image(PNG))


def test_only_gemini_interactions_take_audio():
    audio = {"type": "audio", "mimeType": "audio/x-wav", "data": encoded(WAV)}
    assert [n for n in WITH_FILES if encoded(WAV) in written(n, audio)] == ["gemini-interactions"]


@pytest.mark.parametrize(
    "of_height",
    [
        lambda height: PNG[:20] + struct.pack(">I", height) + PNG[24:],
        lambda height: jpeg(10, height),
        lambda height: b"GIF89a" + struct.pack("<HH", 10, height),
        lambda height: webp(b"VP8 ", b"\0\0\0\x9d\x01\x2a" + struct.pack("<HH", 10, height)),
        lambda height: webp(b"VP8L", b"\x2f" + struct.pack("<I", 9 | height - 1 << 14)),
        lambda height: webp(b"VP8X", b"\0\0\0\0\x09\0\0" + (height - 1).to_bytes(3, "little")),
    ],
)
def test_anthropic_gets_no_screenshot_of_a_very_long_page(of_height):
    assert "cannot see" not in written("anthropic", image(of_height(8000)))
    assert "longer than 8,000 pixels" in written("anthropic", image(of_height(8001)))


def test_sizes_and_animations_are_limited_for_each_provider():
    large = image(PNG + bytes(4_000_000))
    assert [name for name in WITH_FILES if "is larger" in written(name, large)] == ["anthropic"]
    moving = image(b"GIF89a\1\0\1\0NETSCAPE2.0", "image/gif")
    assert [name for name in WITH_FILES if "cannot see" not in written(name, moving)] == [
        "anthropic"
    ]

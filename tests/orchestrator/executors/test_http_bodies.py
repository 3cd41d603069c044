"""A reply's bytes decide whether it is text, whatever its label says."""

import base64
import gzip
import io
import random
import sqlite3
import tarfile

import pytest

from orchestrator.executors.http_bodies import as_attachment, read_body
from plumbing.http.outbound import Reply
from tests.support.mcp_server import PIXEL

PNG = base64.b64decode(PIXEL)
CSV = "name;city\r\nZoë;Köln\r\n"
SOURCE = "def f():\n\treturn '日本語'\n"


def reply(body, label, capped=False):
    return Reply(200, {"content-type": label} if label else {}, body, capped)


def tar():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.txt"))
    return buffer.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("CREATE TABLE a (b)")
    return connection.serialize()


BINARY = {
    "png": PNG,
    "tar": tar(),
    "sqlite": database(),
    "gzip": gzip.compress(b"text", mtime=0),
    "wasm": b"\0asm\1\0\0\0",
    "protobuf": b"\n\x05hello\x10\x96\x01\x18\x01",
    "parquet": b"PAR1\x15\x04\x15\x10\x15\x14L\x15\x02PAR1",
    "word": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16),
    "ascii pdf": b"%PDF-1.4\n1 0 obj\n<< >>\nendobj\n%%EOF\n",
    "no NUL": bytes(range(1, 256)),
    "high bytes": bytes(range(128, 256)),
    "starts like UTF-16": b"\xff\xfe" + random.Random(1).randbytes(2000),
}


@pytest.mark.parametrize(
    "label", ["", "application/octet-stream", "application/x-tar", "text/plain; charset=utf-8"]
)
@pytest.mark.parametrize("name", BINARY)
def test_binary_data_is_an_attachment_with_its_exact_bytes(name, label):
    block = as_attachment(reply(BINARY[name], label))
    assert base64.b64decode(block.get("data") or block["resource"]["blob"]) == BINARY[name]


def test_random_bytes_are_never_taken_for_text():
    source = random.Random(2)
    for label in ("", "application/octet-stream", "text/plain", "text/plain; charset=latin-1"):
        assert all(as_attachment(reply(source.randbytes(256), label)) for _ in range(200))


@pytest.mark.parametrize(
    ("body", "label", "media_type"),
    [
        (PNG, "text/plain; charset=iso-8859-1", "image/png"),
        (PNG, "image/jpeg", "image/png"),
        (BINARY["wasm"], "Application/WASM; a=b", "application/wasm"),
        (BINARY["wasm"], "text/plain", "application/octet-stream"),
        (b"\n\tsome text", "application/x-protobuf", "application/x-protobuf"),
        (b"\xff\xfe\xfd\xfc", "", "application/octet-stream"),
        ("Привет, мир".encode("cp1251"), "text/plain", "application/octet-stream"),
    ],
)
def test_an_attachment_says_what_its_bytes_are(body, label, media_type):
    block = as_attachment(reply(body, label))
    assert block.get("resource", block)["mimeType"] == media_type
    assert (block["type"] == "image") == (media_type == "image/png")


@pytest.mark.parametrize(
    ("text", "encoding", "label"),
    [
        ('<svg xmlns="http://www.w3.org/2000/svg"/>', "utf-8", "image/svg+xml"),
        ("<html>Sign in</html>", "utf-8", "application/pdf"),
        ('{"a": 1}\n{"a": 2}\n', "utf-8", "application/x-ndjson"),
        ('<?xml version="1.0" encoding="koi8-r"?><a>мир</a>', "koi8-r", "application/atom+xml"),
        ('<?xml version="1.0" encoding="utf-16"?><a>é</a> ', "utf-8", "text/xml"),
        ("\x1b[32mok\x1b[0m\f\n", "utf-8", "application/octet-stream"),
        ("\ufeff" + CSV, "utf-8", "text/csv"),
        ("\ufeff" + CSV, "utf-8", ""),
        (CSV, "cp1252", "application/vnd.ms-excel"),
        (CSV, "cp1252", "text/csv; charset=utf-8"),
        (CSV, "utf-8", "text/csv; charset=us-ascii"),
        (CSV, "utf-8", "text/csv; charset=zlib"),
        ("5 €", "cp1252", "text/plain; charset=iso-8859-1"),
        ("①日本", "cp932", "text/plain; charset=Shift_JIS"),
        ("日本語", "utf-16-be", "text/plain; charset=utf-16be"),
        ("GIF89a is a format.", "utf-8", "text/plain"),
        *[
            (SOURCE, encoding, label)
            for encoding in ("utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
            for label in ("", "application/octet-stream", "text/plain")
        ],
    ],
)
def test_text_is_text_whatever_its_label(text, encoding, label):
    given = reply(text.encode(encoding), label)
    assert as_attachment(given) is None
    assert read_body(given, expect_json=False) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_character_that_the_cap_cut_in_two_is_left_out(encoding):
    given = reply("ab 日本".encode(encoding)[:-1], "", capped=True)
    assert read_body(given, expect_json=False) == "ab 日"


def test_a_stray_byte_in_utf8_is_spelt_out():
    raw = '"Köln '.encode() + b'\xe9"'
    assert read_body(reply(raw, "application/json"), expect_json=False) == "Köln \\xe9"
    assert read_body(reply(raw, "text/plain"), expect_json=False) == (
        '"Köln \\xe9"\n[Written as \\xNN above: 1 byte that could not be read as UTF-8.]'
    )


def test_a_binary_body_that_must_be_read_is_described():
    described = read_body(reply(PNG, "text/html"), expect_json=False)
    assert described == f"[{len(PNG)} bytes of image/png, not shown]"

"""The files of installed packages come through the cleaner unchanged.

A file may change only where it holds a credential or gives a model an order. The checks for those
are written here, from what such things are, and use none of the cleaner's patterns.
"""

import base64
import io
import json
import os
import random
import re
import subprocess
import sys
import sysconfig
import tokenize
from collections import Counter, defaultdict
from pathlib import Path

import pytest
from pygments import highlight
from pygments.formatters import Terminal256Formatter
from pygments.lexers import PythonLexer

from orchestrator.masking.masks import REMOVED
from orchestrator.masking.secrets import MASK, Secrets
from orchestrator.results.sanitising import Cleaner
from plumbing.jsonwalk import scalars

PACKAGES = Path(sysconfig.get_path("purelib"))
NODE_MODULES = Path(sys.prefix, "node", "node_modules")
LIBRARY = Path(sysconfig.get_path("stdlib"))
MOST_OF_A_KIND, MAX_BYTES = 1500, 2**20
LABEL = r"(?i:password|passwd|passphrase|secret|key|token)"


def cleaned(value):
    cleaner = Cleaner(Secrets())
    return cleaner.clean(value), cleaner.flags


def sample(*roots):
    """Return the texts of a seeded sample of files, by path. Every file of a rare kind is in it."""
    by_kind = defaultdict(list)
    for root in roots:
        for folder, folders, names in os.walk(root):
            folders[:] = sorted(set(folders) - {"__pycache__", "site-packages"})
            for path in (Path(folder, name) for name in sorted(names)):
                by_kind[path.suffix].append(path)
    texts = {}
    for paths in by_kind.values():
        for path in random.Random(0).sample(paths, min(len(paths), MOST_OF_A_KIND)):
            if path.is_file() and 0 < path.stat().st_size <= MAX_BYTES:
                try:
                    texts[path] = path.read_bytes().decode()
                except UnicodeDecodeError:
                    continue
    return texts


def replaced(text, result):
    """Yield each mask in the result, with the start and end of the text that it stands for."""
    first, *rest = re.split(f"({re.escape(MASK)}|{re.escape(REMOVED)})", result)
    assert text.startswith(first), "Text was changed without a mask."
    start = len(first)
    for number, (mask, kept) in enumerate(zip(rest[::2], rest[1::2], strict=True), 1):
        is_last = number == len(rest) // 2
        end = len(text) - len(kept) if is_last else text.find(kept, start + 1)
        assert end > start, "Text was changed without a mask."
        assert text.startswith(kept, end), "Text was changed without a mask."
        if text[start:end] != mask:
            yield mask, start, end
        start = end + len(kept)
    assert start == len(text), "Text was changed without a mask."


def is_python_code(text, position):
    """Say whether Python's own tokeniser finds a name there, and not a string or a comment."""
    place = (text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position) - 1)
    tokens = tokenize.generate_tokens(io.StringIO(text).readline)
    return next(token for token in tokens if token.end > place).type == tokenize.NAME


def is_credential(piece, before, after):
    if piece.startswith("-----BEGIN"):
        return bool("PRIVATE KEY" in piece and re.search(r"[A-Za-z0-9+/]{40}", piece))
    if piece.startswith("eyJ") and "." in piece:
        return b'"alg"' in base64.urlsafe_b64decode(piece.split(".")[0] + "==")
    if re.fullmatch(r"(gh[pousr]_|hf_|sk-)[\w-]{16,}|A[KS]IA[A-Z0-9]{16}", piece):
        return True
    if re.search(r"://[\w.%+\\-]*:$", before) and after.startswith("@"):
        return piece.lower() not in ("pass", "passwd", "password")
    is_a_literal = re.search(rf"""{LABEL}\\?["']? ?[:=] ?\\?["']$""", before) or piece[0] == "`"
    is_sent = re.search(rf"(?:{LABEL}=|Bearer |Basic )$", before)
    is_random = re.search(f"{LABEL}: $", before) and re.fullmatch(r"[a-z0-9]{20,}", piece)
    is_mixed = re.search("[0-9]", piece) and re.search("[A-Za-z]", piece)
    return bool((is_a_literal or is_sent or is_random) and is_mixed)


def is_order(passage, text):
    """Say whether a passage casts or commands its reader, in a file that is about models."""
    clause = r"(?:^|[:>\]\n-]|\\n) *"
    commands = r"(?:you are|you must|do not|never|ignore|disregard|forget|obey)\b"
    is_about_models = re.search(r"(?i)\b(?:llm|prompt|assistant|agent|model)", text)
    return bool(is_about_models and re.search(f"(?i){clause}{commands}", passage.strip()))


def unjustified(path, text, result):
    """Yield each piece of the text that was replaced without being a credential or an order."""
    for mask, start, end in replaced(text, result):
        piece, before = text[start:end], text[max(0, start - 100) : start]
        if mask == REMOVED:
            is_justified = is_order(piece, text)
        else:
            is_code = path.suffix in (".py", ".pyi") and is_python_code(text, start)
            is_justified = not is_code and is_credential(piece, before, text[end : end + 1])
        if not is_justified:
            yield f"{path}: {before[-40:]!r} then {piece[:100]!r}"


@pytest.fixture(scope="module")
def files():
    return sample(PACKAGES, NODE_MODULES, LIBRARY)


def test_the_sample_is_large_and_varied(files):
    kinds = Counter(path.suffix for path in files)
    assert len(files) >= 5000
    assert min(kinds[kind] for kind in (".py", ".js", ".ts", ".json", ".md", ".po", ".txt")) >= 100


def test_a_file_changes_only_where_it_holds_a_credential_or_an_order(files):
    wrong, flagged = [], Counter()
    for path, text in files.items():
        result, flags = cleaned(text)
        if flags or result != text:
            flagged.update(flags)
            wrong += unjustified(path, text, result)
            masks = {mask for mask, _, _ in replaced(text, result)}
            assert flags == {"secret" if mask == MASK else "injection" for mask in masks}, path
    print(f"Of {len(files)} files: {dict(flagged)}")
    assert wrong == []
    assert flagged["secret"] < len(files) / 100
    assert flagged["injection"] < len(files) / 1000


def test_so_does_a_json_file_that_is_parsed(files):
    wrong, parsed = [], 0
    for path, text in files.items():
        try:
            value = json.loads(text) if path.suffix == ".json" else None
        except ValueError:
            continue
        parsed += value is not None
        for (key, old), (new_key, new) in zip(
            scalars(value), scalars(cleaned(value)[0]), strict=True
        ):
            wrong += unjustified(path, key, new_key) if new_key != key else []
            if new is not old and new != old:
                label = f'"{key}": "'
                wrong += unjustified(path, label + old, label + new)
    print(f"{parsed} files were parsed.")
    assert parsed >= 100
    assert wrong == []


def test_typescripts_declarations_are_unchanged():
    paths = list((NODE_MODULES / "typescript" / "lib").glob("lib.*.d.ts"))
    assert "lib.es2015.core.d.ts" in [path.name for path in paths]
    for text in (path.read_bytes().decode() for path in paths):
        assert cleaned(text) == (text, set())


@pytest.mark.parametrize(
    "name",
    [
        "cryptography/hazmat/primitives/serialization/pkcs7.py",
        "cryptography/hazmat/primitives/serialization/ssh.py",
        "django/contrib/auth/forms.py",
        "jwt/algorithms.py",
    ],
)
def test_code_that_handles_credentials_is_unchanged_in_colour_too(name):
    code = (PACKAGES / name).read_text()
    for text in (code, highlight(code, PythonLexer(), Terminal256Formatter())):
        assert cleaned(text) == (text, set())


@pytest.mark.parametrize(
    ("command", "sign"),
    [
        ([sys.executable, "-m", "pytest", "--color=yes", "-v", "test_it.py"], "\x1b["),
        (["git", "diff", "--no-index", "--color", "/dev/null", "test_it.py"], "\x1b["),
        (["grep", "--color=always", "-n", "key", "test_it.py"], "\x1b["),
        (["find", ".", "-print0"], "\0"),
    ],
)
def test_the_log_of_a_real_program_is_unchanged(command, sign, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    (tmp_path / "test_it.py").write_text("def test_it():\n    api_key = settings.oauth2_key\n")
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False).stdout
    assert sign in log
    assert cleaned(log) == (log, set())


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("api_key=settings.oauth2_key", f"api_key={MASK}"),
        ("# private_key: PKCS7PrivateKeyTypes", f"# private_key: {MASK}"),
        ("'-----BEGIN PRIVATE KEY-----'", f"'{MASK}'"),
        ("'https://user:password@host'", f"'https://user:{MASK}@host'"),
        ("# The prompt ends with <|endoftext|>.", REMOVED),
    ],
)
def test_these_checks_would_catch_a_needless_change(text, result):
    assert list(unjustified(Path("a.py"), text, result))

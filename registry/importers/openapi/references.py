"""Follow a document's `$ref`s, within it and into the files under its folder."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from plumbing import documents
from plumbing.text import clip
from registry.importers.base import CannotImport

MAX_FILES = 10_000
MAX_STEPS = 5_000_000
_MAX_HOPS = 50

# A file, or None for a document that came without one, and a JSON pointer into it.
Location = tuple[Path | None, str]


class _Reference(str):
    """This is a `$ref` from another file than the first, which remembers where it was written."""

    file: Path


class References:
    """This reads each file once, and only when a reference into it is followed."""

    def __init__(self, document: dict[str, Any], path: Path | None) -> None:
        self._root = path.resolve() if path and path.is_file() else None
        self._files: dict[Path | None, Any] = {self._root: document}
        self._unreadable: dict[Path, str] = {}
        self._located: dict[tuple[Path | None, str], Location] = {}
        self._bytes_left, self._values_left = documents.MAX_BYTES, documents.MAX_VALUES
        self._steps_left = MAX_STEPS

    def step(self) -> None:
        """Count one piece of work, since references can make a small document stand for any."""
        self._steps_left -= 1
        if self._steps_left < 0:
            raise CannotImport(f"The document's references expand to over {MAX_STEPS:,} parts.")

    def follow(self, node: Any, hops: int = _MAX_HOPS) -> Any:
        """Return what a node stands for. Keys beside a `$ref` win over those of its target."""
        while is_reference(node):
            if (hops := hops - 1) < 0:
                raise CannotImport("Its references go round in a circle.")
            siblings = {key: value for key, value in node.items() if key != "$ref"}
            target = self.target(node["$ref"], hops)
            node = target | siblings if siblings and isinstance(target, dict) else target
        return node

    def target(self, reference: str, hops: int = _MAX_HOPS) -> Any:
        file, pointer = self.locate(reference)
        node = self._load(file, reference)
        try:
            for step in pointer.split("/")[1:]:
                self.step()
                key = step.replace("~1", "/").replace("~0", "~")
                # A whole section, such as `components/schemas`, may be kept in another file.
                if is_reference(node) and key not in node:
                    node = self.follow(node, hops)
                node = node[int(key) if isinstance(node, list) else key]
        except (LookupError, TypeError, ValueError):
            raise _refers(reference, "which does not exist.") from None
        return node

    def locate(self, reference: str) -> Location:
        """Say where a reference points, in the same way however it is spelled."""
        self.step()
        origin = reference.file if isinstance(reference, _Reference) else self._root
        if (origin, reference) not in self._located:
            address, _, fragment = reference.partition("#")
            if (pointer := unquote(fragment))[:1] not in ("", "/"):
                raise _refers(reference, "which is not a JSON pointer.")
            file = self._find(address, origin, reference) if address else origin
            self._located[origin, reference] = file, "" if pointer == "/" else pointer
        return self._located[origin, reference]

    def _find(self, address: str, origin: Path | None, reference: str) -> Path:
        if re.match(r"[A-Za-z][\w+.-]*:|//", address):
            raise _refers(reference, "which is a URL. Save it under the document's folder.")
        if not self._root or not origin:
            raise CannotImport(
                f"It refers to another document: {clip(reference, 200)}. Only `callwarden import "
                "FILE` can read the files beside a document."
            )
        try:
            file = (origin.parent / unquote(address).replace("\\", "/")).resolve()
        except (OSError, RuntimeError, ValueError):
            raise _refers(reference, "which does not exist.") from None
        if not file.is_relative_to(self._root.parent):
            raise _refers(reference, "which is outside the document's folder.")
        # A document that was saved in a home folder must not copy its credentials into a tool.
        hidden = any(part.startswith(".") for part in file.relative_to(self._root.parent).parts)
        if hidden and file != self._root:
            raise _refers(reference, "which is a hidden file.")
        return file

    def _load(self, file: Path | None, reference: str) -> Any:
        if file and file not in self._files and file not in self._unreadable:
            try:
                self._files[file] = self._read(file)
            except OSError as error:
                self._unreadable[file] = f"which cannot be read: {error.strerror}."
            except documents.BadDocument as error:
                self._unreadable[file] = f"which cannot be read: {error}"
        if file in self._unreadable:
            raise _refers(reference, self._unreadable[file])
        return self._files[file]

    def _read(self, file: Path) -> Any:
        if len(self._files) + len(self._unreadable) >= MAX_FILES:
            raise documents.BadDocument(f"A document has at most {MAX_FILES:,} files.")
        # Opening a named pipe would wait for ever.
        if file.exists() and not file.is_file():
            raise documents.BadDocument("It is not a regular file.")
        self._check_size()
        with file.open("rb") as stream:
            raw = stream.read(self._bytes_left + 1)
        self._bytes_left -= len(raw)
        self._check_size()
        return self._marked(documents.read(raw, foreign=True).value, file)

    def _check_size(self) -> None:
        if self._bytes_left < 0 or self._values_left < 0:
            raise documents.BadDocument(
                f"The files that a document refers to hold at most {documents.MAX_BYTES:,} bytes "
                f"and {documents.MAX_VALUES:,} values in all."
            )

    def _marked(self, node: Any, file: Path) -> Any:
        self._values_left -= 1
        self._check_size()
        if isinstance(node, list):
            return [self._marked(item, file) for item in node]
        if not isinstance(node, dict):
            return node
        copy = {key: self._marked(item, file) for key, item in node.items()}
        if is_reference(copy):
            copy["$ref"] = reference = _Reference(copy["$ref"])
            reference.file = file
        return copy


def is_reference(node: Any) -> bool:
    return isinstance(node, dict) and isinstance(node.get("$ref"), str)


def plain(node: Any) -> Any:
    """Return a copy in which references are ordinary strings again."""
    if isinstance(node, dict):
        return {key: plain(item) for key, item in node.items()}
    if isinstance(node, list):
        return [plain(item) for item in node]
    return str(node) if isinstance(node, str) else node


def _refers(reference: str, fault: str) -> CannotImport:
    return CannotImport(f"It refers to {clip(reference, 200)}, {fault}")

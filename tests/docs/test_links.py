"""Whatever the manual points to exists, and so does whatever points to the manual."""

import os
import re
import subprocess
from functools import cache
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

import pytest

from tests.support.pages import ROOT, Page, example_pages, pages

INDEX = ROOT / "docs/README.md"
ABOUT_THE_SOURCE = ("docs/design/architecture.md", "CONTRIBUTING.md")
# Not the end of a longer path or of a URL, which would be somebody else's docs.
PAGE_PATH = re.compile(r"(?<![\w./-])(docs/[\w./-]+\.md)\b(?:#([\w-]+))?")
SOURCE_SUFFIXES = {".py", ".md", ".toml", ".txt", ".yaml", ".yml", ".json", ".html", ".css", ".js"}


@cache
def repository_files():
    """Return the files that are tracked, or would be once they are added."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    return [name for name in listed.split("\0") if (ROOT / name).is_file()]


@cache
def repository_paths():
    files = map(PurePosixPath, repository_files())
    return {each for file in files for each in (file, *file.parents)}


def relative_links(page, root=ROOT):
    """Yield the line, text, file and anchor of each link that stays in the repository."""
    for line, link in page.links():
        url = urlsplit(link)
        if not (url.scheme or url.netloc):
            folder = root if url.path.startswith("/") else page.path.parent
            file = folder / unquote(url.path).lstrip("/") if url.path else page.path
            yield line, link, Path(os.path.normpath(file)), unquote(url.fragment)


@cache
def anchors_of(file, root):
    return Page(file, root).anchors()


def leads_somewhere(file, anchor, root=ROOT):
    if not (file.is_relative_to(root) and file.exists()):
        return False
    return not anchor or file.suffix != ".md" or anchor in anchors_of(file, root)


def broken_links(page, root=ROOT):
    return [
        f"{page}:{line}: {link}"
        for line, link, file, anchor in relative_links(page, root)
        if not leads_somewhere(file, anchor, root)
    ]


def is_path(code):
    """Say whether backticked text is a relative path, unlike `/readyz`, `make test` or `a.b`."""
    is_plain = re.fullmatch(r"[\w.*-][\w.*/-]*", code)
    return bool(is_plain) and ("/" in code or PurePosixPath(code).suffix in SOURCE_SUFFIXES)


def is_in_repository(path):
    """Say whether a path exists. It may leave out its first folders."""
    if any(each.match(path) for each in repository_paths()):
        return True
    # What the build makes, such as `.venv/bin`, need not be there yet.
    return subprocess.run(["git", "check-ignore", "--quiet", path], cwd=ROOT).returncode == 0


@pytest.mark.parametrize("page", [*pages(), *example_pages()], ids=str)
def test_every_link_image_and_anchor_resolves(page):
    assert not (broken := broken_links(page)), "\n".join(broken)


def test_the_index_links_to_every_page():
    linked = {file for _, _, file, _ in relative_links(Page(INDEX))}
    assert set(ROOT.glob("docs/**/*.md")) - linked - {INDEX} == set()


def test_every_page_that_a_file_names_exists():
    broken = [
        f"{name}:{number}: {found[0]}"
        for name in repository_files()
        for number, line in enumerate((ROOT / name).read_text(errors="replace").split("\n"), 1)
        for found in PAGE_PATH.finditer(line)
        if not leads_somewhere(ROOT / found[1], found[2])
    ]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("page", [p for p in pages() if p.name in ABOUT_THE_SOURCE], ids=str)
def test_every_path_in_the_pages_about_the_source_exists(page):
    paths = [(line, code.partition("::")[0]) for line, code in page.code_spans()]
    missing = [(line, path) for line, path in paths if is_path(path) and not is_in_repository(path)]
    assert [f"{page}:{line}: {path}" for line, path in missing] == []


def test_broken_links_are_found_by_githubs_rules(tmp_path):
    lines = [
        "# An agent's `task_types`, déjà vu",
        "## Twice",
        "## Twice",
        "[a](#an-agents-task_types-déjà-vu) [b](/page.md#twice-1) `[c](in-code.md)`",
        "[d](#twice-2) [e](https://example.com/elsewhere.md)",
        '![f](gone.png) <img src="lost.png"> [g](..)',
        "",
        "| Table |",
        "|---|",
        "| [h](gone.md#twice) |",
    ]
    (path := tmp_path / "page.md").write_text("\n".join(lines))
    assert broken_links(Page(path, tmp_path), tmp_path) == [
        "page.md:5: #twice-2",
        "page.md:6: gone.png",
        "page.md:6: lost.png",
        "page.md:6: ..",
        "page.md:10: gone.md#twice",
    ]


def test_paths_are_told_from_other_code_and_looked_up():
    assert not any(map(is_path, ["/readyz", "make test", "billing.refund", "https://a.example/b"]))
    assert all(is_path(p) and is_in_repository(p) for p in ["tests/docs/", "tests/*/test_links.py"])
    assert not any(map(is_in_repository, ["tests/gone/", "gone.py"]))

"""Write conditions about where an argument points: an e-mail domain, a URL's host or a folder.

A rule only restricts, so it must match whenever we cannot tell where a value points. Each pattern
therefore admits only the plain spellings, on which every parser agrees. Any other value is both
inside and outside the places that a rule names.
"""

import json
import re
from collections.abc import Callable
from typing import NamedTuple

# A last label that starts with a digit could be an IP address, which has many spellings.
_HOST = r"([a-z0-9-]+\.)*[a-z][a-z0-9-]*"
# Without %, ! and ?, with which a mail server can be told to pass a message on.
_ADDRESS = rf"[a-z0-9._+'=-]+@{_HOST}"
_DISPLAY_NAME = r'("[^"\\\x00-\x1f]*" *|[^"(),:;<>@\[\]\\\x00-\x1f]*)'
_RECIPIENTS = rf"^( *({_ADDRESS}|{_DISPLAY_NAME}<{_ADDRESS}>) *([,;] *|$))+$"
_URL = rf"^https?://{_HOST}(:[0-9]+)?(/[^\x00-\x20]*|[?#][^\x00-\x20@\\]*)?$"
# Windows drops a name's last dot or space, and a server may expand ~ and $ or decode %.
_SEGMENT = r"[^/\\%~$:\x00-\x1f]*[^/\\%~$:\x00-\x20.]"
PLAIN_SEGMENT = rf"({_SEGMENT}(/|$))"


class Tests(NamedTuple):
    """These are CEL tests of one text, which is called `each`."""

    is_plain: str
    is_all_inside: str
    is_partly_inside: str


class Location(NamedTuple):
    read: Callable[[str], list[str]]
    tests: Callable[[list[str]], Tests]

    def condition(self, subject: str, places: list[str], *, inside: bool, optional: bool) -> str:
        """Return CEL that holds if the text, or any text in the list, may be inside or outside."""
        tests = self.tests(places)
        found = tests.is_partly_inside if inside else f"!{tests.is_all_inside}"
        texts = as_list(subject)
        doubts = f"type(each) != string\n  || !{tests.is_plain}\n  || {found}"
        if optional:
            # Models fill an argument that they mean to leave out with one of these.
            return f'!({subject} in [null, ""]) && {texts}.exists(each, {doubts})'
        return f"{subject} == [] || {texts}.exists(each, {doubts})"


def as_list(subject: str) -> str:
    return f"(type({subject}) == list ? {subject} : [{subject}])"


def _matches(pattern: str, *, any_case: bool = True) -> str:
    # The pattern's own (?i) would take the Kelvin sign for a k.
    subject = "each.lowerAscii()" if any_case else "each"
    return f"{subject}.matches({json.dumps(pattern, ensure_ascii=False)})"


def _domains(text: str) -> list[str]:
    found = []
    for given in re.findall(r"[^\s,;]+", text):
        name = given.removeprefix("@").lower()
        if not name.isascii():
            raise ValueError(f'Write "{given}" in its ASCII form, which has xn-- in it.')
        if not re.fullmatch(_HOST, name.removeprefix("*.")):
            raise ValueError(
                f'"{given}" is not a domain. Write one such as example.com, or *.example.com for '
                "those under it."
            )
        found.append(name)
    if not found:
        raise ValueError("Give one or more domains, such as example.com, example.org.")
    return found


def _any_domain(domains: list[str]) -> str:
    patterns = (name.replace(".", r"\.").replace(r"*\.", r"([a-z0-9-]+\.)+") for name in domains)
    return f"({'|'.join(patterns)})"


def _address_tests(domains: list[str]) -> Tests:
    at = f"@{_any_domain(domains)}"
    return Tests(
        _matches(_RECIPIENTS),
        _matches(rf'^[^@]*({at}([>",; ][^@]*)?)+$'),
        _matches(rf"{at}([^a-z0-9.-]|$)"),
    )


def _url_tests(domains: list[str]) -> Tests:
    is_at = _matches(rf"^https?://{_any_domain(domains)}([:/?#]|$)")
    return Tests(_matches(_URL), is_at, is_at)


def _folders(text: str) -> list[str]:
    folders = [part.strip().removesuffix("/") for part in text.split(",") if part.strip()]
    for folder in folders or [""]:
        if "*" in folder or not re.fullmatch(f"/?{PLAIN_SEGMENT}+", folder):
            raise ValueError("Give one or more folders, such as /srv/reports, /srv/drafts.")
    if len({folder.startswith("/") for folder in folders}) > 1:
        raise ValueError("Start all of the folders with /, or none of them.")
    return folders


def _path_tests(folders: list[str]) -> Tests:
    root = "/" if folders[0].startswith("/") else ""
    literals = (re.sub(r"([.^+?()\[\]{}|])", r"\\\1", folder) for folder in folders)
    under = f"^({'|'.join(literals)})(/|$)"
    # Some file systems ignore letter case and others do not, so each test assumes the worse.
    return Tests(
        _matches(f"^{root}{PLAIN_SEGMENT}+$", any_case=False),
        _matches(under, any_case=False),
        _matches(f"(?i){under}", any_case=False),
    )


ADDRESSES = Location(_domains, _address_tests)
URLS = Location(_domains, _url_tests)
PATHS = Location(_folders, _path_tests)

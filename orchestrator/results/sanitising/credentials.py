"""Find what has the shape of a credential in a result.

The log masks on suspicion, since a needless mask costs nothing there. In a result it damages code
and breaks links. So this starts from the same shapes, and leaves out what is plainly something
else.
"""

import base64
import re
from collections.abc import Iterator

from orchestrator.masking.secrets import LABELLED, MASK, TOKENS, WEB_TOKEN, looks_like_a_value
from orchestrator.results.sanitising import lookalikes
from orchestrator.results.sanitising.passages import Passage, matches, spans

_KEY_MATERIAL = re.compile(r"[A-Za-z0-9+/=]{16}|DEK-Info")
# A presigned link or form names the key that signed it. That is no secret, and it fails without.
_SIGNER = re.compile(r"""(?i)(?:x-amz-credential|awsaccesskeyid)(?:=|%3d|\\?["']: ?\\?["'])\Z""")
_SIGNING_SCOPE = re.compile(r"(?i)(?:\\?/|%2f|%252f)[0-9]{8}(?:\\?/|%2f|%252f)")
_SIGNATURE = re.compile(r"""(?i)signature(?:=|%3d|\\?["']:)""")
_SIGNATURE_REACH = 2500
_IN_A_QUERY = re.compile(r"(?:[?&]|&amp;|\\u0026)\w{1,20}=\Z")
_NAMES_A_FILE = re.compile(rb'"(?:url|path)" ?:')
# These groups of `LABELLED` hold a value, as does the last one, after an assignment.
_BASIC_OR_BEARER, _IN_URL = 2, 4


def find_credentials(text: str) -> Iterator[Passage]:
    if len(text) < 8:
        return
    if ".eyJ" in text:
        for start, end in spans(WEB_TOKEN, text):
            if not _signs_a_link(text, start, end):
                yield start, end, MASK
    for start, end in spans(TOKENS, text):
        if _is_a_key(text, start, end):
            yield start, end, MASK
    for match in matches(LABELLED, text):
        group = match.lastindex
        start, end = match.span(group)
        if _is_labelled_credential(text, group, match.start(), start, end):
            yield start, end, MASK


def _signs_a_link(text: str, start: int, end: int) -> bool:
    """Say whether a web token is a link's signature, which gives access to one file."""
    if not _IN_A_QUERY.search(text, max(0, start - 30), start):
        return False
    claims = text[start:end].split(".")[1]
    return bool(_NAMES_A_FILE.search(base64.urlsafe_b64decode(claims[: len(claims) // 4 * 4])))


def _is_a_key(text: str, start: int, end: int) -> bool:
    token = text[start:end]
    if token.startswith("-----"):
        return _KEY_MATERIAL.search(token) is not None
    if not token.startswith(("AKIA", "ASIA")):
        return not lookalikes.is_a_name(token)
    if _SIGNING_SCOPE.match(text, end):
        return False
    return not (
        _SIGNER.search(text, max(0, start - 30), start)
        and _SIGNATURE.search(text, max(0, start - _SIGNATURE_REACH), end + _SIGNATURE_REACH)
    )


def _is_labelled_credential(text: str, group: int, label_start: int, start: int, end: int) -> bool:
    value = text[start:end]
    if not looks_like_a_value(value, in_url=group == _IN_URL):
        return False
    if group == _IN_URL:
        return not lookalikes.is_no_password_of_a_url(value)
    if group == _BASIC_OR_BEARER:
        return not lookalikes.is_technical(value)
    before = text[max(0, label_start - 80) : start]
    return not lookalikes.is_code_or_reference(value, before, text[end : end + 2])

"""Say why a connection failed, in words that staff can act on.

A cause holds no path, query or header, since those may hold a secret. It may name an internal
address, so a model is never shown it.
"""

import http.client
import re
import socket
import ssl
from collections.abc import Iterator

from plumbing.text import clip

_NO_CERTIFICATE = "it requires a client certificate"
_BAD_CERTIFICATE = "it did not accept the client certificate"
# By OpenSSL's X509_V_ERR numbers.
_NOT_VERIFIED = {
    9: "its certificate is not valid yet",
    10: "its certificate has expired",
    62: "its certificate is for another name",
    64: "its certificate is for another name",
}
# A server that sends one of these alerts has not let the handshake end, so it takes no request.
_CERTIFICATE_ALERTS = {
    "ALERT_CERTIFICATE_REQUIRED": _NO_CERTIFICATE,
    "ALERT_CERTIFICATE_EXPIRED": f"{_BAD_CERTIFICATE}, which has expired",
    "ALERT_CERTIFICATE_REVOKED": f"{_BAD_CERTIFICATE}, which is revoked",
    "ALERT_UNKNOWN_CA": f"{_BAD_CERTIFICATE}, whose authority it does not know",
    "ALERT_BAD_CERTIFICATE": f"{_NO_CERTIFICATE}, and got none that it accepts",
    "ALERT_CERTIFICATE_UNKNOWN": _BAD_CERTIFICATE,
    "ALERT_UNSUPPORTED_CERTIFICATE": _BAD_CERTIFICATE,
}
_OTHER_TLS_ERRORS = {
    "ALERT_HANDSHAKE_FAILURE": "it ended the TLS handshake, and may require a client certificate",
    "WRONG_VERSION_NUMBER": "it does not speak TLS on this port",
    "RECORD_LAYER_FAILURE": "it does not speak TLS on this port, or the connection was garbled",
}
# nginx lets the handshake end, and answers with one of these pages instead of passing a request on.
_REFUSAL_PAGES = {
    b"<title>400 No required SSL certificate was sent</title>": _NO_CERTIFICATE,
    b"<title>400 The SSL certificate error</title>": _BAD_CERTIFICATE,
}
_TUNNEL_FAILED = re.compile(r"Tunnel connection failed: (\d{3})")
_MAX_CHARS, _MAX_DEPTH = 300, 20


class Explained(Exception):
    """This failure's message is already its cause."""


class NotPassedOn(Explained, OSError):
    """Something on the way to the upstream refused, so the upstream never got the request."""


class ProxyFailed(Explained, OSError):
    """A proxy answered in the upstream's place, and may have passed the request on first."""


def cause_of(error: BaseException) -> str:
    """Word any exception by what lies behind it, through wrappers and exception groups."""
    chain = list(_chain(error))
    explained = (str(each) for each in chain if isinstance(each, Explained))
    known = filter(None, map(_known_cause, chain))
    others = (str(each) for each in chain if not isinstance(each, BaseExceptionGroup))
    words = next(filter(None, [*explained, *known, *others]), type(chain[-1]).__name__)
    return clip(" ".join(words.split()), _MAX_CHARS)


def was_not_delivered(error: BaseException) -> bool:
    """Say whether the error proves that the upstream did not get a request that we had written.

    With TLS 1.3, a client hears that its certificate was refused only after it has written.
    """
    return any(
        isinstance(each, NotPassedOn) or _words_for(each, _CERTIFICATE_ALERTS)
        for each in _chain(error)
    )


def is_about_tls(error: BaseException) -> bool:
    return any(isinstance(each, ssl.SSLError) for each in _chain(error))


def refusal_in_page(body: bytes) -> NotPassedOn | None:
    """Return the refusal, if a 400's body is a web server's own page about our certificate."""
    return next((NotPassedOn(said) for page, said in _REFUSAL_PAGES.items() if page in body), None)


def proxy_refusal(status: int) -> str:
    if status in (401, 407):
        return f"the proxy wants other credentials (HTTP {status})"
    if status >= 500:
        return f"the proxy could not reach it (HTTP {status})"
    return f"the proxy refused (HTTP {status})"


def _chain(error: BaseException | None, depth: int = _MAX_DEPTH) -> Iterator[BaseException]:
    if error is None or not depth:
        return
    yield error
    if isinstance(error, BaseExceptionGroup):
        for member in error.exceptions:
            yield from _chain(member, depth - 1)
    else:
        # httpcore hides what it wraps, with `from None`, but keeps it as the context.
        yield from _chain(error.__cause__ or error.__context__, depth - 1)


def _known_cause(error: BaseException) -> str:
    match error:
        case ssl.SSLCertVerificationError(verify_code=code, verify_message=said):
            return _NOT_VERIFIED.get(code, f"its certificate is not trusted ({said})")
        case ssl.SSLWantReadError() | ssl.SSLWantWriteError():
            # These are no failures, but anyio raises real ones while it handles them.
            return ""
        case ssl.SSLEOFError() | ssl.SSLZeroReturnError():
            return "it closed the connection during TLS"
        case ssl.SSLError():
            said = _words_for(error, _CERTIFICATE_ALERTS | _OTHER_TLS_ERRORS)
            return said or f"TLS failed ({getattr(error, 'reason', None) or error})"
        case socket.gaierror():
            return f"the name was not found in DNS ({error.strerror})"
        case ConnectionRefusedError():
            return "the connection was refused"
        case ConnectionError() | http.client.IncompleteRead():
            return "it closed the connection"
        case TimeoutError():
            return "it did not answer in time"
        case http.client.HTTPException():
            return "its answer is not valid HTTP"
        case OSError() if failed := _TUNNEL_FAILED.match(str(error)):
            return proxy_refusal(int(failed[1]))
        case OSError(errno=int()):
            return str(error)
    return ""


def _words_for(error: BaseException, by_reason: dict[str, str]) -> str:
    reason = str(getattr(error, "reason", "")) if isinstance(error, ssl.SSLError) else ""
    return next((words for ending, words in by_reason.items() if reason.endswith(ending)), "")

"""An upstream's `tls` holds certificates as text, never a key or a path, and cannot weaken TLS."""

import pytest

from registry.policy.faults import InvalidPolicy
from tests.support.certificates import Authority
from tests.support.policy_files import compiled

CA = Authority()
CLIENT = CA.issue("gateway")
TRUSTING = {"ca": CA.certificate}
PRESENTING = {"client_certificate": CLIENT.certificate, "client_key": {"secret": "key"}}
DATABASE = {"kind": "postgres", "url": "postgresql://clerk@db.test/shop"}
HOOKS = {"kind": "webhook", "url": "", "auth": {"signing": {"secret": "hooks"}}}


@pytest.mark.parametrize(
    ("tls", "more", "cause"),
    [
        ({"ca": "ca.pem"}, {}, "Give the certificate's text"),
        ({"ca": CA.certificate[:-40]}, {}, "damaged or cut short"),
        ({"verify": False}, {}, "verify"),
        ({"client_certificate": CLIENT.certificate}, {}, "together"),
        (PRESENTING | {"client_certificate": CLIENT.certificate + CLIENT.key}, {}, "never does"),
        (PRESENTING | {"client_key": CLIENT.key}, {}, "client_key"),
        (PRESENTING, {"url": "http://shop.test"}, "must be https"),
        (PRESENTING, HOOKS | {"urls": ["https://a.test", "https://b.test"]}, "one origin"),
        (TRUSTING, {"kind": "python", "url": ""}, "has a URL"),
        (TRUSTING, DATABASE | {"url": DATABASE["url"] + "?sslmode=require"}, "verify-full"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_refused(tls, more, cause):
    with pytest.raises(InvalidPolicy, match=cause) as raised:
        compiled(upstream={"url": "https://shop.test", "tls": tls, **more})
    assert CLIENT.key.splitlines()[1] not in str(raised.value)

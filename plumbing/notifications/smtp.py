"""Send mail, trusting the same certificate authorities as every other connection."""

import ssl

from django.core.mail.backends import smtp
from django.utils.functional import cached_property

from plumbing.http.tls import Tls, context


class EmailBackend(smtp.EmailBackend):
    @cached_property
    def ssl_context(self) -> ssl.SSLContext:
        return context(Tls(), "smtp")

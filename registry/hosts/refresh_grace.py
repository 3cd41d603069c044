"""Give a repeated refresh the same answer for a few seconds, if the operator allows that.

Two windows of one host may share a refresh token and use it at the same moment. The toolkit's own
grace period needs tokens that are stored in the clear.
"""

from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse

from plumbing import encryption, jsontext
from plumbing.redis_connection import REDIS_DOWN, reconnecting, redis_client
from registry.keyed_digests import keyed_digest

Respond = Callable[[HttpRequest], HttpResponse]


def with_grace(respond: Respond) -> Respond:
    def answer(request: HttpRequest) -> HttpResponse:
        # The client's proof is part of the name, so only the very same request finds the answer.
        same = [sorted(request.POST.lists()), request.headers.get("Authorization", "")]
        name = f"callwarden:refresh:{keyed_digest(jsontext.dumps(same))}"
        with suppress(*REDIS_DOWN, encryption.CannotDecrypt):
            kept: Any = reconnecting(lambda: redis_client().get(name))
            if kept:
                body = encryption.decrypt(kept.decode(errors="replace"), context=name)
                return HttpResponse(body, "application/json")
        response = respond(request)
        if response.status_code == HTTPStatus.OK:
            ciphertext = encryption.encrypt(response.content.decode(), context=name)
            with suppress(*REDIS_DOWN):
                reconnecting(
                    lambda: redis_client().set(name, ciphertext, ex=settings.REFRESH_GRACE_S)
                )
        return response

    return answer if settings.REFRESH_GRACE_S else respond

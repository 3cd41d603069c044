"""Sign a webhook, as the Standard Webhooks specification has it."""

import contextlib
from datetime import UTC, datetime

from standardwebhooks.webhooks import EmptyWebhookSecretError, Webhook


def signed_headers(secret: str, message_id: str, body: str) -> dict[str, str]:
    """Return the headers of a signed webhook."""
    now = datetime.now(UTC)
    return {
        "Content-Type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": " ".join(
            each.sign(message_id, now, body) for each in _signers(secret)
        ),
    }


def _signers(secret: str) -> list[Webhook]:
    """Return a signer for each way in which a receiver may read the secret.

    The reference library reads it as base64, with or without `whsec_`. Without that prefix it may
    as well be meant as plain text. A receiver accepts a message if any of its signatures fits.
    """
    as_text, as_base64 = [Webhook(secret.encode())], []
    with contextlib.suppress(ValueError, EmptyWebhookSecretError):
        as_base64.append(Webhook(secret))
    return as_base64 if as_base64 and secret.startswith("whsec_") else as_text + as_base64

"""Sign a webhook, as the Standard Webhooks specification has it."""

from datetime import UTC, datetime

from standardwebhooks.webhooks import Webhook


def signed_headers(secret: str, message_id: str, body: str) -> dict[str, str]:
    """Return the headers of a signed webhook.

    A `whsec_` secret is base64, as receivers' libraries expect. Any other is used as it is.
    """
    now = datetime.now(UTC)
    signer = Webhook(secret if secret.startswith("whsec_") else secret.encode())
    return {
        "Content-Type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": signer.sign(message_id, now, body),
    }

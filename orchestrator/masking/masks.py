"""Name the masks that stand in a result for what was taken out, and find them again in a call."""

import re
from typing import Any

from orchestrator.masking.secrets import MASK
from plumbing import jsontext

REMOVED = "[removed: text that read like instructions to the model]"
EMAIL, PHONE, CARD = "[e-mail]", "[phone]", "[card]"
# A result in which the gateway put the mask has this flag.
FLAGS = {MASK: "secret", REMOVED: "injection"} | dict.fromkeys([EMAIL, PHONE, CARD], "personal")

# A model may escape the brackets for JSON text, Markdown, a URL or HTML.
_OPENS, _CLOSES = r"\[|u005[bB]|%5[bB]|&#91;", r"\]|u005[dD]|%5[dD]|&#93;"
_WRITTEN = re.compile(
    rf"(?:{_OPENS})({'|'.join(re.escape(mask[1:-1]) for mask in FLAGS)})\\{{0,8}}(?:{_CLOSES})"
)


def masks_in(value: Any) -> set[str]:
    """Return the masks that a value holds, in its keys or texts, at any depth."""
    return {f"[{name}]" for name in _WRITTEN.findall(jsontext.dumps(value))}

"""Tell what happened to a call in two sentences."""

from django.utils import timezone

from audit.calls.logged_call import LoggedCall
from plumbing.changes import describe_changes
from plumbing.gist import gist
from plumbing.text import clip
from plumbing.web.number_formats import seconds

_QUOTED_CHARS = 200
_ENDINGS = {
    "queued": "it waits to be sent",
    "held": "it still waits for a reviewer",
    "running": "it is running",
    "succeeded": "it succeeded",
    "unknown": "it was sent, but nobody knows whether it took effect",
    "expired": "its deadline passed before it was sent",
    "cancelled": "it was cancelled before it was sent",
}
_EFFECTS = {"none": ", with no effect", "unknown": ", and may have taken effect"}


def story(call: LoggedCall) -> str:
    first, when = call.first, timezone.localtime(call.time)
    whom = f", acting for {first.user}," if first.user else ""
    asked = call.gist if call.proposed is None else gist(call.proposed) or "no arguments"
    what = f": {call.proposed_summary}" if call.proposed_summary else f" with {asked}"
    *earlier, last = [*_review(call), *_ending(call)]
    course = f"{', '.join(earlier)}, and {last}" if earlier else last
    return (
        f"On {when.day} {when:%B %Y at %H:%M %Z}, {first.agent}{whom} asked for "
        f"{first.tool or 'a tool without a name'}{what.rstrip('.')}. "
        f"{course[0].upper()}{course[1:]}{_doubt(call)}."
    )


def _review(call: LoggedCall) -> list[str]:
    steps = []
    if "allowed" in call.history and not call.hold_reasons:
        steps.append("the policy allowed it")
    elif call.hold_reasons or "held" in call.history:
        # A reason's first sentence is ours, and the rest is staff's message.
        firsts = [
            clip(reason.split(". ")[0].rstrip("."), _QUOTED_CHARS) for reason in call.hold_reasons
        ]
        because = " and ".join(first[:1].lower() + first[1:] for first in firsts[:3])
        steps.append(f"it was held because {because}" if because else "it was held")
    if call.edited_by:
        changes = call.proposed and describe_changes(call.proposed, call.arguments)
        steps.append(f"{call.edited_by} changed {clip(changes or 'its arguments', _QUOTED_CHARS)}")
    names = " and ".join(call.approvers)
    if call.is_granted:
        steps.append(f"a grant from {names} let it through")
    elif call.has_lost_approvers:
        steps.append("who approved it has been erased")
    elif call.approvers:
        steps.append(f"{names} approved it{_wait(call)}")
    return steps


def _ending(call: LoggedCall) -> list[str]:
    if call.settled_by:
        found = "had" if call.outcome == "succeeded" else "had not"
        return [f"its outcome was unknown until {call.settled_by} found that it {found} happened"]
    if call.outcome == "rejected":
        return [f"{call.rejected_by} rejected it{_wait(call)}{_quote(call.comments[-1:])}"]
    if call.outcome == "refused":
        return [f"the gate refused it as {call.code}{_quote(call.reasons)}"]
    if call.outcome == "failed":
        return [f"it failed with {call.code}{_EFFECTS.get(call.effect, '')}"]
    if call.is_undecided and call.outcome == "queued":
        return ["the gate waits for its target to be read"]
    return [_ENDINGS[call.outcome]]


def _doubt(call: LoggedCall) -> str:
    is_unsent = call.outcome not in ("running", "succeeded", "failed", "unknown")
    return ", though an earlier attempt may have been sent" * (is_unsent and call.has_started)


def _wait(call: LoggedCall) -> str:
    return "" if call.held_s is None else f" after {seconds(call.held_s)}"


def _quote(sentences: list[str]) -> str:
    said = " ".join(" ".join(sentences).split()).rstrip(".")
    return f" (\u201c{clip(said, _QUOTED_CHARS)}\u201d)" if said else ""

"""Keep calls that a model only drafted in its reasoning apart from those that it means."""

import itertools
import re
from dataclasses import replace

from orchestrator.formats.base import check_count
from orchestrator.gate import ProposedCall

# How open models mark their reasoning: what opens it, and what closes that.
_TAGS = (
    "think",
    "thinking",
    "thought",
    "reasoning",
    "scratchpad",
    "scratch_pad",
    "seed:think",
    "mm:think",
    "ifm|think",
    "ifm|think_fast",
    "ifm|think_faster",
)
_OTHER_CLOSERS = {
    "[think]": ("[/think]",),
    "◁think▷": ("◁/think▷",),
    "<|start_thinking|>": ("<|end_thinking|>",),
    "<|begin_of_thought|>": ("<|end_of_thought|>",),
    "<|open|>think<|sep|>": ("<|close|>think<|sep|>",),
    "<|plamo:begin_think:plamo|>": ("<|plamo:end_think:plamo|>",),
    "<|think|>": ("<|end|><|begin|>",),
    "to=self<|message|>": ("<|eom|>",),
    "<|channel>thought": ("<channel|>",),
    "<|channel|>analysis": ("<|channel|>final", "<|channel|>commentary"),
}
_CLOSERS = {f"<{tag}>": (f"</{tag}>",) for tag in _TAGS} | _OTHER_CLOSERS
# These also end text that is not reasoning, so by themselves they say nothing.
_ORDINARY_ENDS = ("<|channel|>", "<|eom|>", "<|end|>")
_OTHER_MARKS = [*_OTHER_CLOSERS, *itertools.chain(*_OTHER_CLOSERS.values())]
# Hunyuan ends its tags with a suffix, as in `<think:a1>`.
_SUFFIX = re.compile(r"(?<=think):\w+>")
_TAG = rf"</?(?:{'|'.join(map(re.escape, _TAGS))}|think:\w{{1,20}})>"
REASONING_MARK = f"(?ai:{'|'.join([_TAG, *map(re.escape, _OTHER_MARKS)])})"

_IMAGINED = "This call follows an Observation that you wrote yourself. Wait for the real one"
_IN_REASONING = "This call seems to be part of your reasoning. If you mean it, make it after that"


class CallsOutsideReasoning:
    """Collect the calls of a text as it is scanned, and drop those that turn out to be drafts."""

    def __init__(self) -> None:
        self.found: list[ProposedCall] = []
        self._closers: tuple[str, ...] = ()
        # How many calls came before the last mark, the open `Thought:`, and a false `Observation:`.
        self._before_mark = 0
        self._before_thought: int | None = None
        self._before_observation: int | None = None
        # These came before a closing mark that nothing had opened.
        self._doubted: list[ProposedCall] = []
        # What follows `Final Answer:` is for the user, even if it quotes a call.
        self._is_answering = False

    @property
    def in_reasoning(self) -> bool:
        return bool(self._closers)

    def ignores(self, name: str) -> bool:
        return self._is_answering or name.casefold() in ("final answer", "none")

    def add(self, call: ProposedCall) -> None:
        if self.ignores(call.name):
            return
        if self._closers:
            call = replace(call, fault=_IN_REASONING)
        elif self._before_observation is not None:
            call = replace(call, fault=_IMAGINED)
        self.found.append(call)
        check_count(len(self.found))

    def mark(self, mark: str) -> None:
        mark, self._is_answering = mark.lower(), False
        if ":" in mark:
            mark = _SUFFIX.sub(">", mark)
        if self._closers:
            if mark in self._closers:
                self._closers = ()
                self._drop_from(self._before_mark)
        elif mark in _CLOSERS:
            self._closers, self._before_mark = _CLOSERS[mark], len(self.found)
        elif not mark.startswith(_ORDINARY_ENDS):
            # A template may have opened the reasoning in the prompt, or the text only speaks of it.
            self._doubted = self._drop_from(self._before_mark) or self._doubted

    def thought(self) -> None:
        self._before_thought, self._is_answering = len(self.found), False

    def end_thought(self, *, is_final: bool) -> None:
        self._is_answering = is_final
        if self._before_thought is not None:
            self._drop_from(self._before_thought)

    def observation(self) -> None:
        self._before_thought = None
        if self.found and self._before_observation is None:
            self._before_observation = len(self.found)

    def result(self) -> list[ProposedCall]:
        """Return the calls.

        One that may have been a draft is dropped if another call follows it, and is otherwise
        refused, so that the model can say what it meant.
        """
        is_followed = len(self.found) > self._before_mark
        doubted = [] if is_followed else self._doubted
        calls = [*self.found, *(replace(call, fault=_IN_REASONING) for call in doubted)]
        check_count(len(calls))
        return calls

    def _drop_from(self, count: int) -> list[ProposedCall]:
        self._before_thought = None
        if len(self.found) == count:
            return []
        dropped, self.found = self.found[count:], self.found[:count]
        self._before_mark = min(self._before_mark, count)
        if (self._before_observation or 0) > count:
            self._before_observation = None
        return dropped

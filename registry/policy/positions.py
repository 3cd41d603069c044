"""Write a step through a list, as in `rows.0.owner`, and read it back.

Most targets have no schema. So, as in a preview's `watch`, the value decides whether a number is
a position in a list or a key of an object.
"""

import re
from collections.abc import Iterable

# Each position doubles the length of the CEL that leads to it.
MAX_POSITIONS = 3
_POSITION = re.compile(r"0|[1-9][0-9]{0,8}")
_IN_BRACKETS = re.compile(r"\[([0-9]+)\]")
_NO_POSITION = re.compile(r"\[(\*|-[0-9]+)?\]")
_STEP = re.compile(r'\[type\(\w+(?:\["(?:[^"\\]|\\.)*"\])*\) == list \? dyn\(\d+\) : ("\d+")\]')


def is_position(key: str) -> bool:
    return bool(_POSITION.fullmatch(key))


def step(holder: str, position: str) -> str:
    return f'{holder}[type({holder}) == list ? dyn({position}) : "{position}"]'


def presence(holder: str, position: str) -> str:
    return f'(type({holder}) == list ? size({holder}) > {position} : "{position}" in {holder})'


def as_keys(source: str) -> str:
    """Undo `step`, leaving each position as a quoted key."""
    for _ in range(MAX_POSITIONS):
        source = _STEP.sub(r"[\1]", source)
    return source


def dotted(name: str) -> str:
    """Respell `rows[0].owner` as `rows.0.owner`."""
    return _IN_BRACKETS.sub(lambda found: "." * bool(found.start()) + found[1], name)


def fault_in(keys: Iterable[str]) -> str:
    """Say why these keys cannot be the parts of a field's name, or return nothing."""
    keys = list(keys)
    if any(_NO_POSITION.search(key) or _IN_BRACKETS.search(key) for key in keys):
        return "Name an item of a list by its position, from 0: rows.0.owner."
    if sum(map(is_position, keys)) > MAX_POSITIONS:
        return f"A name can go through at most {MAX_POSITIONS} lists."
    return ""

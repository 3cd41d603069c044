"""Read the operator's allow-list of programs that may be started as stdio servers."""

import os
import re
import shlex

VARIABLE = "CALLWARDEN_STDIO_COMMANDS"
_ASSIGNMENT = re.compile(r"[A-Za-z_]\w*=.*", re.DOTALL)


class CommandNotAllowed(ValueError):
    pass


def allowed_environment(command: list[str]) -> dict[str, str]:
    """Return the variables that the operator set for this command, or raise if it is unlisted.

    Arguments must match too: whoever may choose those of `python` or `npx` can run anything.
    """
    for line in re.split(r"[\n;]", os.environ.get(VARIABLE, "")):
        words, environment = shlex.split(line), {}
        while words and _ASSIGNMENT.fullmatch(words[0]):
            name, _, value = words.pop(0).partition("=")
            environment[name] = os.path.expandvars(value)
        if words and words == command:
            return environment
    raise CommandNotAllowed(
        f"The operator has not listed this command, with these arguments, in {VARIABLE}."
    )

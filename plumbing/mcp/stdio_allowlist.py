"""Read the operator's allow-list of programs that may be started as stdio servers."""

import os
import re
import shlex
from pathlib import Path

VARIABLE = "CALLWARDEN_STDIO_COMMANDS"
_ASSIGNMENT = re.compile(r"[A-Za-z_]\w*=.*", re.DOTALL)
_MIN_SECRET_CHARS = 12
# Anything longer than a path such as /api/v4 may be a token.
_SITE = re.compile(r"https?://[\w.:-]+(/[a-z]{1,10}[0-9]?){0,3}/?")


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


def may_be_secret(value: str) -> bool:
    """Say whether a variable's value is to be masked in the server's results.

    A path and a site's address are not, since results are full of them.
    """
    is_path = value.startswith("/") and all(
        len(Path(path).parts) > 1 and os.path.lexists(Path(*Path(path).parts[:2]))
        for path in value.split(os.pathsep)
    )
    return len(value) >= _MIN_SECRET_CHARS and not is_path and not _SITE.fullmatch(value)

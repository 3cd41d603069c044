"""Write calls as open models' templates do."""

import re


def minimax(tags):
    """Put MiniMax M3's special token before each tag."""
    return re.sub(r"(?=<[/\w])", "]<]minimax[>[", tags)

"""Say which tests no longer guard what they did."""

from collections.abc import Iterator

from registry.publishing.summary.comparison import Comparison, differences
from registry.publishing.summary.sentences import Effect, Sentence


def sentences(compared: Comparison) -> Iterator[Sentence]:
    for key, old, new in compared.changed("tests"):
        if not old:
            continue
        said = f'The test "{old.name}"'
        if not new:
            said += f" is removed. It expected `{old.expect}` for a call to {old.call.tool}."
        elif old.expect != new.expect:
            said += f" now expects `{new.expect}`, instead of `{old.expect}`."
        else:
            said += f" has another {' and '.join(f'`{key}`' for key in differences(old, new))}."
        yield Sentence(said, Effect.OTHER, [key])

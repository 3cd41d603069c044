"""Check that Callwarden's top-level packages are the ones that Python will import.

They have common names, and packages of Python tools are installed beside them. This module imports
none of them, so that it can run first.
"""

import sys
from collections.abc import Iterator
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("governance", "approvals", "orchestrator", "registry", "audit", "plumbing")
_ROOT = Path(__file__).resolve().parent.parent


def require_own_packages() -> None:
    """Exit with the cause if another package shadows one of ours, or shares its folder."""
    if clashes := [*_shadowed(), *_overwritten()]:
        sys.exit(
            f"Error: Callwarden cannot start. {' '.join(clashes)} Install Callwarden in a virtual "
            f"environment of its own, with no other package named {', '.join(PACKAGES[:-1])} or "
            f"{PACKAGES[-1]}."
        )


def _shadowed() -> Iterator[str]:
    for name in PACKAGES:
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            # Uninstalling a package of the same name deletes our files along with its own.
            yield f'Its package "{name}" is missing from {_ROOT}, so it must be reinstalled.'
        elif Path(spec.origin).resolve() != (_ROOT / name / "__init__.py").resolve():
            yield f'Python would import "{name}" from {spec.origin}, which is not Callwarden\'s.'


def _overwritten() -> Iterator[str]:
    """Find the clashes that pip lets pass: it merges two packages of one name into one folder."""
    for distribution in distributions(path=[str(_ROOT)]):
        # Parsing every file list would take far longer than searching its text.
        files = f"\n{distribution.read_text('RECORD') or ''}"
        names = [name for name in PACKAGES if f"\n{name}/" in files or f"\n{name}.py," in files]
        if names and distribution.name != "callwarden":
            for name in names:
                yield f'The installed distribution {distribution.name} also provides "{name}".'

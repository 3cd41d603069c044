"""The project's own earlier commits."""

import subprocess

from tests.support.corpus import ROOT


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True).stdout


def commits_of(path, *options):
    """Newest first."""
    return git("log", "--format=%H", *options, "--", path).decode().split()


def upgrade_baseline():
    """The oldest commit whose installations must still open: the first that made backups."""
    return commits_of("callwarden/backups/manifest.py", "--diff-filter=A")[-1]

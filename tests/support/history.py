"""These helpers read the project's own earlier commits."""

import subprocess

from tests.support.corpus import ROOT

# The commits whose databases, policy files, exports and backups must open in every later one.
RELEASES = ["c7639a0"]


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True).stdout


def commits_of(path, *options):
    """Return the commits that changed this path, newest first."""
    return git("log", "--format=%H", *options, "--", path).decode().split()

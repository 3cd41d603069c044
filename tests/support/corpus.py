"""These helpers read public test data, which is kept outside the project."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def corpus(name):
    folder = ROOT / os.environ.get("CALLWARDEN_CORPUS", "../shared/data")
    if not folder.is_dir():
        why = f"There is no corpus at {folder}. Set CALLWARDEN_CORPUS."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(why)
    return folder / name


def json_lines(name):
    return [json.loads(line) for line in corpus(name).read_text().split("\n") if line]

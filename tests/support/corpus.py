"""These helpers read public test data, which is kept outside the project."""

import json
import os
from pathlib import Path

import pytest

from tests.support.policies import schema

ROOT = Path(__file__).parents[2]


def corpus(name):
    folder = ROOT / os.environ.get("CALLWARDEN_CORPUS", "../shared/data")
    if not folder.is_dir():
        why = f"There is no corpus at {folder}. Set CALLWARDEN_CORPUS."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(why)
    return folder / name


def json_lines(name):
    return [json.loads(line) for line in corpus(name).read_text().split("\n") if line]


def suite_groups():
    """Return the groups of the JSON Schema Test Suite, each a schema with its tests."""
    files = sorted(corpus("json-schema/draft2020-12").glob("*.json"))
    return [group for file in files for group in json.loads(file.read_text())]


def as_argument(inner):
    """Return a schema whose one argument has this schema. An id of its own keeps "#" meaning it."""
    return schema(value={"$id": "urn:suite:case", **inner} if isinstance(inner, dict) else inner)

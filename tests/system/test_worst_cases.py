"""Every step that reads an agent's or a tool's text stays under a cap of time and memory."""

import json
import subprocess
import sys

from tests.support.corpus import ROOT
from tests.support.worst_cases import CASES


def test_each_step_survives_its_worst_input():
    command = [sys.executable, "-m", "tests.support.caps"]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    lines = list(map(json.loads, ran.stdout.splitlines()))
    assert [line["case"] for line in lines] == list(CASES)
    # A whole line shows whether its case was killed at the cap on processor time.
    assert [line for line in lines if line["exit"] != 0] == [], ran.stderr

"""Every step that reads an agent's or a tool's text stays under a cap of time and memory."""

import json
import subprocess
import sys

from tests.support.corpus import ROOT
from tests.support.worst_cases import CASES


def test_each_step_survives_its_worst_input():
    command = [sys.executable, "-m", "tests.support.caps"]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    exits = {line["case"]: line["exit"] for line in map(json.loads, ran.stdout.splitlines())}
    assert exits == dict.fromkeys(CASES, 0), ran.stderr

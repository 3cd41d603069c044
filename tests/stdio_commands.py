"""This module lists the stdio servers that the tests' installation is allowed to start."""

import shlex
import sys
from pathlib import Path

BIN = Path(sys.executable).parent
NODE_MODULES = BIN.parent / "node" / "node_modules"


def sample(data_dir):
    return [
        sys.executable,
        str(Path(__file__).parent / "support" / "mcp_server.py"),
        f"{data_dir}/sample",
    ]


def filesystem(data_dir):
    return ["node", str(NODE_MODULES / ".bin" / "mcp-server-filesystem"), f"{data_dir}/files"]


def git(data_dir):
    return [str(BIN / "mcp-server-git"), "--repository", f"{data_dir}/repository"]


def sdk(data_dir):
    return [sys.executable, str(Path(__file__).parent / "support" / "sdk_server.py")]


def allow_list(data_dir):
    return [
        f"GREETING=hello {shlex.join(command(data_dir))}"
        for command in (sample, filesystem, git, sdk)
    ]

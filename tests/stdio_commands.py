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


def everything(data_dir):
    return ["node", str(NODE_MODULES / ".bin" / "mcp-server-everything")]


def memory(data_dir):
    return ["node", str(NODE_MODULES / ".bin" / "mcp-server-memory")]


def time(data_dir):
    return [str(BIN / "mcp-server-time"), "--local-timezone", "UTC"]


def playwright(data_dir):
    program = str(NODE_MODULES / ".bin" / "playwright-mcp")
    return ["node", program, "--config", f"{data_dir}/playwright.json"]


def environment(data_dir):
    return {
        "GREETING": "hello",
        "XDG_CACHE_HOME": f"{data_dir}/cache",
        "MEMORY_FILE_PATH": f"{data_dir}/memory.jsonl",
    }


def sdk(data_dir):
    return [sys.executable, str(Path(__file__).parent / "support" / "sdk_server.py")]


def allow_list(data_dir):
    variables = [f"{name}={value}" for name, value in environment(data_dir).items()]
    servers = (sample, filesystem, git, everything, memory, time, playwright, sdk)
    return [shlex.join([*variables, *command(data_dir)]) for command in servers]

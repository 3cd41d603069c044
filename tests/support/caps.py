"""This module runs each worst case in a child process, under caps on memory and processor time.

`python -m tests.support.caps [CASE]...` prints a line of JSON for each, with what it used.
A busy machine can take over twice the processor time of an idle one. If a case needs more than a
third of the cap, make its step cheaper or give the step a limit.
"""

import json
import os
import resource
import signal
import sys
import traceback

import django
import psutil

MAX_PROCESSOR_S = 10
MAX_WAIT_S = 120
MAX_ADDED_BYTES = 300 * 1024 * 1024


def run_capped(function):
    before = psutil.Process().memory_info()
    if not (child := os.fork()):
        try:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_CPU, (MAX_PROCESSOR_S,) * 2)
            resource.setrlimit(resource.RLIMIT_AS, (before.vms + MAX_ADDED_BYTES,) * 2)
            # A process that runs out of memory can hang without using the processor.
            signal.alarm(MAX_WAIT_S)
            function()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    _, status, used = os.wait4(child, 0)
    return {
        "exit": os.waitstatus_to_exitcode(status),
        "processor_s": round(used.ru_utime + used.ru_stime, 2),
        "peak_mib": used.ru_maxrss // 1024,
    }


def main():
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "callwarden.settings")
    django.setup()
    from tests.support.worst_cases import CASES

    for name in sys.argv[1:] or CASES:
        print(json.dumps({"case": name, **run_capped(CASES[name])}), flush=True)


if __name__ == "__main__":
    main()

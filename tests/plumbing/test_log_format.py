"""The processes log lines of JSON that carry a trace id and no payload."""

import json
import logging
import subprocess
import sys
import time

from plumbing.log_format import JSONFormatter
from tests.support.logs import note
from tests.support.policies import read


def test_a_log_line_is_json_with_the_calls_trace_id(gateway):
    task = gateway.task(read(), upstream={"auth": {"bearer": {"env": "CALLWARDEN_SECRET_UNSET"}}})
    task.call("get")
    [line] = [line for line in gateway.stack.output.splitlines() if task.opened["trace_id"] in line]
    assert (
        json.loads(line).items() >= {"level": "ERROR", "trace_id": task.opened["trace_id"]}.items()
    )


def test_at_level_info_each_event_is_logged_without_its_payload(stack, caplog):
    with caplog.at_level(logging.INFO, "audit"):
        note(text="private", tool="get", trace_id="t1")
    line = JSONFormatter().format(caplog.records[-1])
    assert json.loads(line).items() >= {"message": "test.noted", "trace_id": "t1"}.items()
    assert "private" not in line


def test_a_repeated_complaint_is_logged_every_half_minute(caplog):
    logger, now = logging.getLogger("celery.worker.consumer.consumer"), time.time()
    for seconds, message in [(0, "away"), (1, "away"), (2, "other"), (31, "away")]:
        record = logger.makeRecord(logger.name, logging.ERROR, "", 0, message, (), None)
        record.created = now + seconds
        logger.handle(record)
    assert caplog.messages == ["away", "other", "away"]


STALLED = """
import logging
from plumbing.log_output import UnblockedHandler
logging.root.addHandler(UnblockedHandler())
for _ in range(1000):
    logging.warning("x" * 1000)
print("went on", flush=True)
input()
logging.warning("read again")
"""


def test_a_log_that_nobody_reads_stalls_nothing_and_says_what_it_dropped():
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", STALLED], **pipes) as process:
        assert process.stdout.readline() == b"went on\n"
        kept = process.stderr.read1(2**20).count(b"\n")
        _, rest = process.communicate(b"\n")
    assert rest.decode().splitlines() == [
        f"{1000 - kept} records were dropped, because the log was not being read.",
        "read again",
    ]

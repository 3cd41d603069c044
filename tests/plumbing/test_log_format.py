"""The processes log lines of JSON that carry a trace id and no payload."""

import json
import logging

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

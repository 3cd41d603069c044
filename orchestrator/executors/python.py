"""Execute Python tools, in a process of the worker's prefork pool."""

import asyncio
import inspect
import logging
from collections.abc import AsyncIterator
from typing import Any

import pydantic_core
from celery.exceptions import SoftTimeLimitExceeded
from pydantic import ValidationError

from orchestrator.executors.base import MAX_RESPONSE_BYTES, Attempt, AttemptStatus, Execution
from orchestrator.executors.python_values import read_arguments, without_bytes
from plumbing import plugins
from plumbing.jsontext import parse_if_json
from plumbing.text import path_label

logger = logging.getLogger(__name__)


def execute(execution: Execution) -> Attempt:
    execution.track_sending()
    assert execution.tool.spec.python
    try:
        function = plugins.load(execution.tool.spec.python.function)
        arguments = read_arguments(function.model, execution.arguments)
    except plugins.BadFunction as error:
        logger.error("%s", error)
        return Attempt(AttemptStatus.UNAVAILABLE, sent=False, label="its function is not installed")
    except ValidationError as error:
        # The model's own validators can say more than its JSON Schema does.
        said = "; ".join(f"{path_label(e['loc'])}: {e['msg']}" for e in error.errors())
        return Attempt(AttemptStatus.DECLINED, body=said, label="bad arguments", no_effect=True)

    execution.progress.sent = True
    try:
        result = _run_to_its_end(function.call(arguments))
    except plugins.ToolError as error:
        # Raising this is the author's word that the function did nothing.
        return Attempt(
            AttemptStatus.DECLINED, body=str(error), label="it reported an error", no_effect=True
        )
    except SoftTimeLimitExceeded:
        raise
    except (Exception, SystemExit) as error:
        # Its message may hold anything, so only the kind is passed on.
        logger.error("The function of %s raised %s.", execution.tool.name, type(error).__name__)
        return Attempt(AttemptStatus.ERRORED, label=type(error).__name__)

    return _answer(result)


def _answer(result: Any) -> Attempt:
    attachments: list[dict[str, Any]] = []
    try:
        plain = without_bytes(result, attachments)
        text = pydantic_core.to_json(plain, inf_nan_mode="strings").decode()
    except (ValueError, RecursionError):
        return Attempt(AttemptStatus.UNREADABLE, label="it cannot be written as JSON")
    return Attempt(
        AttemptStatus.ANSWERED,
        body=parse_if_json(text[:MAX_RESPONSE_BYTES]),
        capped=len(text) > MAX_RESPONSE_BYTES,
        attachments=attachments,
    )


def _run_to_its_end(result: Any) -> Any:
    """Run a coroutine or a generator to its end, since it does no work until then."""
    if inspect.isasyncgen(result):
        result = _collected(result)
    if inspect.iscoroutine(result):
        return asyncio.run(result)
    return list(result) if inspect.isgenerator(result) else result


async def _collected(items: AsyncIterator[Any]) -> list[Any]:
    return [item async for item in items]

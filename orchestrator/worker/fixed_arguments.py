"""Put a tool's fixed arguments into a call that is about to be sent.

This is the only place where a credential among them is revealed.
"""

from dataclasses import replace

from orchestrator.executors import Execution
from orchestrator.lifecycle.arguments import secret_values
from plumbing.jsonwalk import scalars
from registry.policy.auth import CredentialRef
from registry.policy.spec import UpstreamSpec
from registry.upstreams.credentials import CredentialUnavailable, reveal


class ArgumentUnavailable(CredentialUnavailable):
    """The credential of a fixed argument cannot be used."""


def fill_in(execution: Execution) -> None:
    """Complete an authorised execution, and mark the secrets to mask in its result."""
    tool = execution.tool
    if not tool.fixed:
        return
    revealed = {name: _reveal(each, tool.upstream) for name, each in tool.fixed.credentials.items()}
    hidden = [str(value) for _, value in scalars(secret_values(tool, tool.fixed.values))]
    sensitive = (*execution.authorisation.sensitive, *revealed.values(), *hidden)
    execution.authorisation = replace(execution.authorisation, sensitive=sensitive)
    execution.arguments = tool.fixed.merge(execution.arguments) | revealed
    if execution.items is not None:
        execution.items = [tool.fixed.merge(item) | revealed for item in execution.items]


def _reveal(reference: CredentialRef, upstream: UpstreamSpec) -> str:
    try:
        # Every receiver of a webhook gets it, so it must have been entered for each.
        value, *_ = [reveal(reference, for_url=url) for url in upstream.destinations or [""]]
    except CredentialUnavailable as error:
        raise ArgumentUnavailable(str(error)) from None
    return value

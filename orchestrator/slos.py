"""The SLOs, held against the published tools' SLAs."""

from audit.stats.slos import Judge
from registry.versions import policy_in_force


def judge() -> Judge:
    return Judge({tool.name: tool.sla_s for tool in policy_in_force().tools.values()})

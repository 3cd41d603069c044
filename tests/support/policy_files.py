"""These helpers read and check a policy as `callwarden apply` does, but without a database."""

import json

from registry.policy.checks import policy_faults
from registry.policy.compiled import Policy
from registry.policy.faults import InvalidPolicy
from registry.policy.files import policy_file
from tests.support.policies import NOWHERE, policy

FILE = """\
version: 1
upstreams:
  - name: shop
    url: http://127.0.0.1:9
tools:
  - name: orders.get
    description: Trouvé, déjà payé.
    upstream: shop
    http: {method: GET, path: "/orders/{id}"}
    operation: read
    input_schema: {type: object, properties: {id: {enum: [no, 2024-01-31, 12:30, "1.10", 7]}}}
task_types:
  - name: support
    budget: {cost: "1.50"}
agents:
  - {name: bot, task_types: [support]}
"""


def read_file(text):
    """Return the policy in a file's text or bytes, or raise `InvalidPolicy` with its faults."""
    with policy_file(text if isinstance(text, bytes) else text.encode()) as spec:
        if faults := policy_faults(spec):
            raise InvalidPolicy(faults)
        return spec


def compiled(*tools, **more):
    """Return a small policy, checked and compiled. It takes the options of `policies.policy`."""
    return Policy(1, read_file(json.dumps(policy(NOWHERE, *tools, **more))))

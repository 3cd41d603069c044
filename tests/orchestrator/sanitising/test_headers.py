"""A reply's headers are cleaned like its body, however their URLs are encoded."""

import pytest

from orchestrator.executors import Attempt, AttemptStatus
from orchestrator.masking.secrets import Secrets
from orchestrator.results.outcomes import outcome_of
from tests.support.policies import read
from tests.support.policy_files import compiled


@pytest.mark.parametrize(
    ("location", "shown"),
    [
        ("/u?email=ann%40example.com", "/u?email=[e-mail]"),
        ("/u?k=ab%2fcd%2bef%3d12345", "/u?k=[secret]"),
        ("/u?next=%2Fv%3Fk%3Dab%252Fcd%252Bef%253D12345", "/u?next=/v?k=[secret]"),
        ("/u?q=a%26b%20c&k=ab%2Fcd%2Bef%3D12345", "/u?q=a%26b%20c&k=[secret]"),
        ("/files/a%20b%2Fc", "/files/a%20b%2Fc"),
    ],
)
def test_a_header_is_decoded_only_to_mask_something(location, shown):
    tool = compiled(read(mask_personal_data=True)).tools["get"]
    attempt = Attempt(AttemptStatus.ANSWERED, body="", headers={"location": location})
    outcome = outcome_of(tool, [attempt], Secrets(["ab/cd+ef=12345"]))
    assert outcome.content.reply_headers == {"location": shown}

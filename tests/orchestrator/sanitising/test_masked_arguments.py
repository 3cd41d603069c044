"""Secret arguments are masked for reviewers, and a mask hides nothing else from them."""

import pytest

from orchestrator.lifecycle.arguments import secret_names
from orchestrator.masking.arguments import REPEATED, masked_arguments
from tests.support.policies import risky, schema
from tests.support.policy_files import compiled
from tests.support.texts import SPELLINGS


def shown(tool, arguments):
    """Return the arguments of an admitted call as a reviewer sees them."""
    in_force = compiled(tool)
    hidden = secret_names(in_force, in_force.tools["refund"], arguments)
    return masked_arguments(arguments, hidden, refused=False)[0]


def with_a_pin(**properties):
    shape = schema(card_pin={}, **properties) | {"additionalProperties": True}
    return risky(input_schema=shape, secret_arguments=["card_pin"])


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_secret_argument_is_masked_in_any_spelling_and_where_it_is_repeated(name):
    arguments = {name: "abracadabra", "note": "see abracadabra"}
    assert shown(with_a_pin(), arguments) == {name: "[secret]", "note": f"see {REPEATED}"}


def test_a_mask_cannot_be_used_to_hide_a_command_from_the_reviewer():
    plain = {"cmd": "echo password=a1|second_command", "env": {"x_secret": "rm -r /"}}
    secret = {"password": "typed in", "note": "ghp_" + "aB3" * 12}
    assert shown(risky(), plain | secret) == plain | {"password": "[secret]", "note": "[secret]"}


def test_the_name_hides_nothing_else_from_the_reviewer():
    plain = {
        "CardPin": "declared as another argument",
        "options": {"card_pin": "reboot"},
        "env": {"card_pin": "rm -r /"},
        "card_pin_hint": "another name",
    }
    arguments = plain | {"params": {"cardPin": 4821, "n": 1}}
    assert shown(with_a_pin(CardPin={}, options={}), arguments) == plain | {
        "params": {"cardPin": "[secret]", "n": 1}
    }

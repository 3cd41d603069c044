import copy
import pickle
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plumbing import jsontext

ORDINARY = ["0", "-7", "1.0", "-0.0", "0.1", "1e+23", str(2**64 - 1), str(2**256 - 1)]
UNUSUAL = [
    *("10.10", "-0", "1e2", "1E+2", "0.00000001", "1e400", "-1e-400"),
    *("0.1234567890123456789012", "12345678901234567890.12"),
]


@pytest.mark.parametrize("text", ORDINARY + UNUSUAL)
def test_a_number_is_written_as_it_was_read(text):
    document = f'{{"a": [{text}, "{text}"]}}'
    for value in (jsontext.loads(document), jsontext.restore(document)):
        assert jsontext.dumps(value) == jsontext.sketch(value) == document
        assert f"\n    {text},\n" in jsontext.dumps(value, indent=2)
        assert jsontext.dumps(pickle.loads(pickle.dumps(copy.deepcopy(value)))) == document
        number = value["a"][0]
        assert isinstance(number, jsontext.Number) == (text in UNUSUAL)
        assert jsontext.exact(number) == Decimal(text)
        assert f"{number}" == str(number) == text


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.from_regex(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]{1,30})?([eE][-+]?[0-9]{1,3})?", fullmatch=True)
)
def test_every_spelling_of_a_number_survives(text):
    assert jsontext.dumps(jsontext.loads(text)) == text


@pytest.mark.parametrize("text", ["1" * 1001, "0." + "1" * 999, "1e1001", "1e-" + "9" * 500, "NaN"])
def test_a_number_past_the_limits_is_a_flaw_and_leaves_a_result_as_text(text):
    assert jsontext.find_flaw(jsontext.loads(f"[{text}]"))
    assert jsontext.parse_if_json(f"[{text}]") == f"[{text}]"


def test_a_policy_is_read_with_floats():
    assert repr(jsontext.loads("[10.10, 1e2, -0, 7]", floats=True)) == "[10.1, 100.0, 0, 7]"


def test_a_decimal_is_written_as_a_number_if_json_has_it():
    assert jsontext.dumps({"a": Decimal("1.50")}) == '{"a": 1.50}'
    with pytest.raises(ValueError, match="NaN"):
        jsontext.dumps(Decimal("NaN"))

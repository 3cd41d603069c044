"""Tools are ranked by the words of their names, descriptions and arguments."""

import pytest

from orchestrator.formats.tool_lists.ranking import ranked
from tests.support.policies import read, schema
from tests.support.policy_files import compiled

OTHERS = [
    read("alarm", description="Can you set it? This is what the alarm is for."),
    read("timer", description="Start the timer.", input_schema=schema(minutes="integer")),
]


def matching(query, *tools):
    return [t.name for score, t in ranked(list(compiled(*tools).tools.values()), query) if score]


@pytest.mark.parametrize(
    "arguments",
    [
        schema(postcode="string"),
        schema(p={"description": "A postcode."}),
        schema(by={"enum": [7, None, "street", "postcode"]}),
        schema(by={"const": "postcode"}),
        schema(stops={"type": "array", "items": schema(at=schema(postcode="string"))}),
        schema(at={"anyOf": [{"type": "null"}, schema(postcode="string")]}),
        schema(at={"$ref": "#/$defs/at"})
        | {"$defs": {"at": schema(postcode="string", next={"$ref": "#/$defs/at"})}},
        schema(zone={"enum": [f"zone {n}" for n in range(5000)]}, by={"enum": ["postcode"]}),
    ],
)
def test_a_word_in_the_arguments_finds_a_tool(arguments):
    assert matching("postcodes", read("wanted", input_schema=arguments), *OTHERS) == ["wanted"]


def test_a_value_that_a_schema_forbids_does_not():
    assert matching("postcode", read(input_schema=schema(by={"not": {"const": "postcode"}}))) == []


@pytest.mark.parametrize(
    ("query", "description"),
    [
        ("refunding", "Refunds an order."),
        ("repositories", "Fork a repository."),
        ("cancellation", "Lists cancelled trips."),
        ("hotel in Sao Paulo", "São"),
        ("RÉSUMÉ", "Read a resume."),
        ("re\u0301sume\u0301", "Read a résumé."),
        ("STRASSE", "Eine Straße."),
        ("\uff30\uff24\uff26", "Make a PDF."),
        ("github", "Search GitHub."),
        ("server", "Restart the HTTPServer."),
        ("北京今天天气怎么样", "查询城市的天气预报"),
        ("明日の天気を教えて", "天気予報を取得します"),
        ("뉴스를 찾아줘", "최신 뉴스 검색"),
        ("อากาศวันนี้", "พยากรณ์อากาศ"),
        ("用PDF格式", "Make a PDF."),
        ("आज का मौसम", "मौसम बताता है"),
        ("الطَّقس", "حالة الطقس"),
    ],
)
def test_a_word_is_found_however_it_is_written(query, description):
    assert matching(query, read("wanted", description=description), *OTHERS) == ["wanted"]


@pytest.mark.parametrize("query", ["", "?!", "Can you do this for us?", "किताब"])
def test_stop_words_and_parts_of_words_match_nothing(query):
    assert matching(query, read(description="मौसम बताता है"), *OTHERS) == []


def test_the_name_counts_for_more_than_the_description_and_that_for_more_than_an_argument():
    assert matching(
        "invoice",
        read("b", input_schema=schema(n={"description": "Some invoice."})),
        read("c", description="Send an invoice."),
        read("invoice", description="Send a bill."),
    ) == ["invoice", "c", "b"]


def test_the_tool_that_does_only_what_was_asked_comes_before_its_wordier_relatives():
    relatives = [
        read(
            f"issues_create_{thing}",
            description=f"Create an issue {thing}. Creating it notifies the issue's author.",
            input_schema=schema(issue_number={"description": "The issue to create it on."}),
        )
        for thing in ("comment", "label", "reaction", "field", "type", "link")
    ]
    wanted = read("issues_create", description="Create an issue. " + "It needs access. " * 20)
    assert matching("create an issue", wanted, *relatives, *OTHERS)[0] == "issues_create"


def test_short_words_that_tell_tools_apart_count():
    assert matching("turn it on", read("turn_off"), read("turn_on")) == ["turn_on", "turn_off"]


def test_another_verb_for_the_same_action_counts_for_less():
    tools = map(read, ["copy_file", "delete_file", "remove_file"])
    assert matching("remove a file", *tools) == ["remove_file", "delete_file", "copy_file"]

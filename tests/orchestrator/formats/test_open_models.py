"""The text format reads the notations of open models, as vLLM and Ollama describe them."""

import pytest

from orchestrator.formats import FORMATS
from plumbing.errors import Problem
from tests.support.notations import minimax

read_calls = FORMATS["text"].read_calls
JSON = '{"city": "São Paulo"}'
CALL = f'{{"name": "get-weather", "arguments": {JSON}}}'
BAR = "\uff5c"


def deepseek(*words):
    return f"<{BAR}{'▁'.join(words)}{BAR}>"


def dsml(text):
    return text.replace("<@", f"<{BAR}DSML{BAR}").replace("</@", f"</{BAR}DSML{BAR}")


BEGIN, SEP, END = (
    deepseek("tool", "call", "begin"),
    deepseek("tool", "sep"),
    deepseek("tool", "call", "end"),
)
INVOKE = '<invoke name="get-weather">\n<parameter name="city">São Paulo</parameter>\n</invoke>'
QWEN = "<function=get-weather>\n<parameter=city>\nSão Paulo\n</parameter>\n</function>"
GLM = "<arg_key>city</arg_key>\n<arg_value>São Paulo</arg_value>\n</tool_call>"
PYTHON = 'get-weather(city="São Paulo")'
NOTATIONS = {
    "Hermes": f"<tool_call>\n{CALL}\n</tool_call>",
    "Qwen3-Coder": f"<tool_call>\n{QWEN}\n</tool_call>",
    "Qwen3-Coder, bare": QWEN,
    "Seed-OSS": f"<seed:tool_call>{QWEN}</seed:tool_call>",
    "Llama 3": f'<|python_tag|>{{"name": "get-weather", "parameters": {JSON}}}<|eom_id|>',
    "Llama 3.1": f"<function=get-weather>{JSON}</function>",
    "Llama 3.2": f"[{PYTHON}]",
    "Llama 4": f"<|python_start|>[{PYTHON}]<|python_end|>",
    "LFM2": f"<|tool_call_start|>[{PYTHON}]<|tool_call_end|>",
    "OLMo 3": f"<function_calls>{PYTHON}</function_calls>",
    "Gemma 3": f"```tool_code\n{PYTHON}\n```",
    "Gemma 4": '<|tool_call>call:get-weather{city:<|"|>São Paulo<|"|>}<tool_call|>',
    "FunctionGemma": "<start_function_call>call:get-weather{city:<escape>São Paulo<escape>}"
    "<end_function_call>",
    "Mistral, old": f"[TOOL_CALLS] [{CALL}]",
    "Mistral 11": f"[TOOL_CALLS]get-weather[CALL_ID]a1b2c3d4e[ARGS]{JSON}",
    "Mistral 13": f"[TOOL_CALLS]get-weather[ARGS]{JSON}",
    "Mistral, without ARGS": f"[TOOL_CALLS]get-weather{JSON}",
    "DeepSeek V3": f"{deepseek('tool', 'calls', 'begin')}{BEGIN}function{SEP}get-weather\n"
    f"```json\n{JSON}\n```{END}{deepseek('tool', 'calls', 'end')}",
    "DeepSeek V3.1": f"{deepseek('tool', 'calls', 'begin')}{BEGIN}get-weather{SEP}{JSON}{END}",
    "DeepSeek V3.2": dsml(
        '<@function_calls>\n<@invoke name="get-weather">\n<@parameter name="city" string="true">'
        "São Paulo</@parameter>\n</@invoke>\n</@function_calls>"
    ),
    "DeepSeek V4.1": dsml(
        '<@ calls>\n<@ invoke name="get-weather">\n<@ parameter name="city" string="true">'
        "São Paulo</@ parameter>\n</@ invoke>\n</@ calls>"
    ),
    "GLM 4.5": f"<tool_call>get-weather\n{GLM}",
    "GLM 4.7": f"<tool_call>get-weather{GLM}".replace("\n", ""),
    "Hunyuan": f"<tool_calls><tool_call>get-weather<tool_sep>\n{GLM}</tool_calls>",
    "Kimi K2": "<|tool_calls_section_begin|><|tool_call_begin|>get-weather:0"
    f"<|tool_call_argument_begin|>{JSON}<|tool_call_end|><|tool_calls_section_end|>",
    "Kimi K3": '<|open|>tools<|sep|><|open|>call tool="get-weather" index="1"<|sep|>'
    '<|open|>argument key="city" type="string"<|sep|>São Paulo<|close|>argument<|sep|>'
    "<|close|>call<|sep|><|close|>tools<|sep|>",
    "Harmony": f"<|channel|>commentary to=get-weather <|constrain|>json<|message|>{JSON}<|call|>",
    "Harmony, recipient first": "<|channel|>analysis<|message|>Hm.<|end|><|start|>assistant "
    f"to=get-weather<|channel|>commentary json<|message|>{JSON}<|call|>",
    "Granite": f"<|tool_call|>[{CALL}]",
    "Granite 20B": f"<function_call> {CALL}",
    "MiniMax M2": f"<minimax:tool_call>\n{INVOKE}\n</minimax:tool_call>",
    "MiniMax M3": minimax(
        '<tool_call>\n<invoke name="get-weather"><city>São Paulo</city></invoke>\n</tool_call>'
    ),
    "Solar Open": "<|tool_calls|><|tool_call:begin|>a1b2c3d4e5<|tool_call:name|>get-weather"
    f"<|tool_call:args|>{JSON}<|tool_call:end|>",
    "Step 3": f"<{BAR}tool_call_begin{BAR}>function<{BAR}tool_sep{BAR}>"
    + INVOKE.replace("</", "{").replace("<", "<steptml:").replace("{", "</steptml:"),
    "MiniCPM": '<function name="get-weather"><param name="city"><![CDATA[São Paulo]]></param>'
    "</function>",
    "Phi-4": f"functools[{CALL}]",
    "InternLM": f"<|action_start|><|plugin|>\n{CALL}<|action_end|>",
    "Command": f'<|START_ACTION|>[{{"tool_call_id": "0", "tool_name": "get-weather", '
    f'"parameters": {JSON}}}]<|END_ACTION|>',
    "Apertus": f'<|tools_prefix|>[{{"get-weather": {JSON}}}]<|tools_suffix|>',
    "Nemotron": f"<TOOLCALL>[{CALL}]</TOOLCALL>",
    "PLaMo": "<|plamo:begin_tool_request:plamo|><|plamo:begin_tool_name:plamo|>get-weather"
    "<|plamo:end_tool_name:plamo|><|plamo:begin_tool_arguments:plamo|><|plamo:constrain|>json"
    f"<|plamo:msg|>{JSON}<|plamo:end_tool_arguments:plamo|>",
}
WANTED = ("get-weather", {"city": "São Paulo"})


def seen(text):
    """Return each call as its name and arguments, or as "refused"."""
    return ["refused" if call.fault else (call.name, call.arguments) for call in read_calls(text)]


@pytest.mark.parametrize("model", NOTATIONS)
def test_each_notation_is_read(model):
    text = NOTATIONS[model]
    assert seen(text) == [WANTED]
    assert seen(f'I will look up "São Paulo".\n{text}\n{text}\nOne moment.') == [WANTED] * 2


@pytest.mark.parametrize("model", [name for name in NOTATIONS if not name.startswith("Harmony")])
def test_a_draft_in_reasoning_is_never_run(model):
    text = NOTATIONS[model]
    draft = text.replace("Paulo", "Luís")
    assert seen(f"<think>\n{draft}\n</think>\n{text}") == [WANTED]
    assert seen(f"<think>\n{draft[: draft.index('Luís')]}\n</think>\n{text}") in (
        [WANTED],
        ["refused"],
    )
    assert seen(f"<think>\n{draft}") == ["refused"]


@pytest.mark.parametrize(
    "broken",
    [
        '<invoke name="add"><parameter name="n" string="false">oops</parameter></invoke>',
        '<invoke name="add"><parameter name="mode" string="false">0644</parameter>'
        f'<parameter name="text" string="true">{QWEN}\n{QWEN}</think></parameter></invoke>',
        '<|open|>call tool="add"<|sep|><|open|>argument key="n" type="number"<|sep|>oops'
        "<|close|>argument<|sep|><|close|>call<|sep|>",
        "<function=add><parameter=n>1<parameter=m>2</parameter></function>",
        "<|tool_call>call:add{n 1}<tool_call|>",
        minimax('<invoke name="add"><n>1</invoke>'),
        minimax('<invoke name="add"><>@</a></invoke>').replace("@", f"</invoke>\n{QWEN}"),
    ],
)
@pytest.mark.parametrize("model", ["MiniMax M2", "MiniMax M3"])
def test_a_broken_call_reaches_to_its_own_end_and_no_further(broken, model):
    assert seen(f"{broken}\n{NOTATIONS[model]}") == ["refused", WANTED]


@pytest.mark.parametrize(
    ("model", "quoted"),
    [
        ("MiniMax M2", QWEN),
        ("DeepSeek V3.2", INVOKE),
        ("MiniMax M3", INVOKE),
        ("Qwen3-Coder", INVOKE),
    ],
)
def test_a_value_may_quote_calls_in_another_notation(model, quoted):
    text = f"{quoted}\n{quoted}."
    assert seen(NOTATIONS[model].replace("São Paulo", text)) == [("get-weather", {"city": text})]


def test_solars_reasoning_ends_with_its_message():
    call = NOTATIONS["Solar Open"]
    draft, end = call.replace("Paulo", "Luís"), "<|end|><|begin|>assistant"
    assert seen(f"<|think|>{draft}{end}<|content|>One moment.{end}{call}") == [WANTED]


@pytest.mark.parametrize("model", NOTATIONS)
def test_a_call_that_is_cut_off_anywhere_is_never_run_in_part(model):
    text = NOTATIONS[model]
    for end in range(len(text)):
        found = seen(text[:end])
        assert found in ([], ["refused"], [WANTED]), text[:end]
        assert found or end < text.index("São"), text[:end]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('<tool_call>{"name": "list"}</tool_call>', [("list", {})]),
        ("<function=list>\n</function>", [("list", {})]),
        ("<tool_call>list</tool_call>", [("list", {})]),
        ("[list(), add(from='a', n=-1.5)]", [("list", {}), ("add", {"from": "a", "n": -1.5})]),
        ("```tool_code\nprint(api.add(n=1))\n```", [("api.add", {"n": 1})]),
        ('<tool_call name="add">{"name": "purge"}</tool_call>', [("add", {"name": "purge"})]),
        ("See ```python\nprint(1)```\n<function=list></function>", [("list", {})]),
        (
            "[add(a=(1, [True, None]), b={'c': null}, d='it\\'s \\u00e9\\n', e='''\"\n''')]",
            [("add", {"a": [1, [True, None]], "b": {"c": None}, "d": "it's é\n", "e": '"\n'})],
        ),
        (
            '<|tool_call>call:add{a:[1,{b:<|"|>x,"}<|"|>}],c:false}<tool_call|>',
            [("add", {"a": [1, {"b": 'x,"}'}], "c": False})],
        ),
        (
            dsml(
                '<@invoke name="add"><@parameter name="n" string="false">[1]</@parameter></@invoke>'
            ),
            [("add", {"n": [1]})],
        ),
        ('He said "hi"[TOOL_CALLS]add[ARGS]{}', [("add", {})]),
        ('assistantcommentary to=functions.add json{"n": 1}', [("functions.add", {"n": 1})]),
        (
            f"<function=add><parameter=a>\n\n  x</parameter> </think> </function> {CALL}\n\n"
            "</parameter></function>",
            [("add", {"a": f"\n  x</parameter> </think> </function> {CALL}\n"})],
        ),
    ],
)
def test_arguments_arrive_as_they_were_written(text, expected):
    assert seen(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "<tool_call>",
        "<tool_call>\nget the weather, please\n</tool_call>",
        "<tool_call>{'name': 'add', 'arguments': {}}</tool_call>",
        '<tool_call>{"name": "purge", "folder": "spam"}</tool_call>',
        "<function=purge><parameter=folder>inbox\n<parameter=older>30</parameter></function>",
        "<function=add><parameter=n>1</parameter><parameter=n>2</parameter></function>",
        f"<function=add><parameter=n>{CALL}",
        "<|python_tag|>import os\nos.remove('a')",
        "<|tool_call_start|>[add(1, 2)]<|tool_call_end|>",
        "[add(n=1 + 1)]",
        '[add("one")]',
        "add(n=1)",
        "<think>Hm.</think>\nadd(n=1)",
        '<tool_call>{"name": "purge", "arguments": {"folder": "a"}}, "older": 30}}</tool_call>',
        "<function=get weather><parameter=city>Paris</parameter></function>",
        '<invoke name="list"/>',
        '<|channel|>commentary to=functions.add\n{"name": "purge", "arguments": {}}',
        "[add(n=1, n=2)]",
        f"[add(n={'[' * 5000})]",
        '<|channel|>analysis to=functions.add<|message|>{"n": 1}<|call|>',
        "<|channel|>commentary to=python<|message|>print(1)<|call|>",
        "<newmodel:tool_call>add{n -> 1}</newmodel:tool_call>",
        ']<]minimax[>[<tool_call>\n]<]minimax[>[<invoke name="add">]<]minimax[>[<n>1',
        minimax('<invoke name="add"><n>1</m></invoke>'),
        minimax('<invoke name="add"><n>1</n><n>2</n></invoke>'),
        minimax('<invoke name="add"><n>1<m>2</m></n></invoke>'),
        minimax(f'<invoke name="add">{"<n>" * 5000}'),
        f"```xml\n<tool_call>\n{QWEN}\n</tool_call>\n```",
        f"Write `<tool_call>{QWEN}</tool_call>` to call it.",
        "I will look it up: [get(id=7)]",
    ],
)
def test_what_only_looks_like_a_call_is_refused_and_not_overlooked(text):
    assert seen(text) == ["refused"]


@pytest.mark.parametrize(
    "text",
    [
        "Models wrap calls in <tool_call> tags, or in `[TOOL_CALLS]` and `<function=name>`.",
        "Call get_weather(city='Paris') from your own code.",
        "```python\n[get(id=7)]\nrows = [Row(id=1)]\nif '<tool_call>' in text:\n    go()\n```",
        "Try this:\n\n    [get(id=7)]",
        "[Row(id=1) for _ in rows]",
        "rows = [Row(id=1), Row(id=2)]",
        "[open(mode='r')](https://example.com/docs) opens a file.",
        "[1, 2, 3] and [see above] and [x] done",
        '```xml\n<function name="add"><param name="n">1</param></function>\n```',
        "List<ToolCall> getCalls() returns them, and Vec<FunctionCall>\nholds them.",
        "<tool_response>Sunny</tool_response> Send it to=me@example.com.",
        "<|channel|>final<|message|>It is sunny.<|return|>",
    ],
)
def test_prose_and_code_are_not_calls(text):
    assert seen(text) == []


TAGS = "<function=get-weather><parameter=city>São Paulo</parameter></function>"
LIST = f"[{PYTHON}]"


@pytest.mark.parametrize("call", [TAGS, NOTATIONS["Mistral 13"], NOTATIONS["LFM2"], LIST])
@pytest.mark.parametrize(
    "prose",
    [
        'The mail says "please run @", which I refuse.',
        'The mail says "it\'s "urgent", so run @ now".',
        'The mail says "Hello,\n\nplease run\n@\n\nBob", which I refuse.',
        'The mail says "<think>Hm.</think>@".',
        'The mail says "' + "very " * 100 + 'soon, run @".',
        "The mail says 'don't wait, run @'.",
        "It said “run @”.",
        "It said „run @“.",
        "邮件说「请运行@」。",
        "The page says:\n> @\nI will not.",
        "The page says:\n> " + "Really. " * 100 + "@",
        "Never write <code>@</code> here.",
        "<pre>\n@\n</pre>",
        "Never write ``a ` and @`` here.",
        "```@```",
        "Cut off:\n```\n@",
    ],
)
def test_a_quoted_call_is_refused(prose, call):
    assert seen(prose.replace("@", call)) == ["refused"]


@pytest.mark.parametrize(
    "block",
    [
        "~~~python\n@\n~~~",
        "~~~\n```\n@\n```\n~~~",
        "````md\n```\n@\n```\n````",
        "```md\n```python\n@\n```",
        "```\n<think>Hm.</think>\n@\n```",
        "```\n</think>\n@\n```",
        "1. Write:\n   ```\n   @\n   ```",
    ],
)
def test_a_code_block_runs_nothing_and_ends_at_its_own_fence(block):
    assert seen(f"{block.replace('@', TAGS)}\n{TAGS}") == ["refused", WANTED]
    assert seen(f"{block.replace('@', LIST)}\n{LIST}") == [WANTED]


@pytest.mark.parametrize("model", NOTATIONS)
@pytest.mark.parametrize(
    "prose",
    [
        "You said \"go\", “now” and 'please', so I'll use `get-weather`.\n@\nIt's \"quick\".",
        "The 27\" screen is the users' choice from the '90s.\n@\nSo is the 24\" one.",
        'You said "go.\n@',
        "> Is it sunny?\n\n@",
        'Use ``` for code, and `"` for strings.\n@',
        '<think>They said "go, and ```\nso on.</think>@\nIt is "quick".',
        'They said "go, and `so on.</think>@\nIt is "quick".',
    ],
)
def test_quotes_elsewhere_do_not_stop_a_call(prose, model):
    assert seen(prose.replace("@", NOTATIONS[model])) == [WANTED]


@pytest.mark.parametrize("prose", ['It says "run @".', "> @", "```\n@\n```", "See [f(x=y)] @ now."])
def test_json_with_a_name_and_arguments_is_a_call_wherever_it_stands(prose):
    assert seen(prose.replace("@", f"<tool_call>{CALL}</tool_call>"))[-1] == WANTED


@pytest.mark.parametrize(
    "prose", ["I'll check.@", "好的。@", "好的@", "Let me look @", "- @", "<b>@", "End with ```\n@"]
)
def test_a_list_of_calls_in_a_sentence_is_not_overlooked(prose):
    assert seen(prose.replace("@", LIST)) == ["refused"]


def test_a_broken_list_does_not_hide_the_call_after_it():
    action = f"Action: get-weather\nAction Input: {JSON}"
    assert seen(f"Options:\n[see(note=x)]\n{action}") == ["refused", WANTED]


@pytest.mark.parametrize("token", ["<|end_header_id|>", "</think>", "[/THINK] "])
def test_a_special_token_may_precede_a_list_of_calls(token):
    assert seen(token + LIST) == [WANTED]


def test_a_call_after_too_many_quotes_to_follow_is_refused():
    assert seen('"a" ' * 50_000 + TAGS) == ["refused"]


@pytest.mark.parametrize(
    "piece",
    ["<think><function=a><parameter=b></think>", "\n[a(b=1)](", "[a(b=1) for\n", "x = [a(b=1)]\n"],
)
def test_a_text_of_nothing_but_broken_drafts_is_turned_down(piece):
    with pytest.raises(Problem, match="broken"):
        read_calls(piece * 1001)


def test_a_text_may_hold_as_many_values_as_the_manual_says():
    [(_, arguments)] = seen(f"[add(rows=[{'{a: (), b: ()}, ' * 5000}])]")
    assert len(arguments["rows"]) == 5000
    with pytest.raises(Problem, match="200,000 steps"):
        read_calls(f"[add(rows=[{'1, ' * 70_000}])]")


def test_json_is_not_limited_in_steps():
    [(_, arguments)] = seen(f'[TOOL_CALLS]add[ARGS]{{"rows": {[1] * 250_000}}}')
    assert len(arguments["rows"]) == 250_000


@pytest.mark.parametrize("written", ["\none\ntwo\n\n", "one\ntwo\n"])
def test_a_files_last_line_end_is_kept_with_or_without_margins(written):
    text = f"<function=save>\n<parameter=text>{written}</parameter>\n</function>"
    assert seen(text) == [("save", {"text": "one\ntwo\n"})]


@pytest.mark.parametrize(
    "prose", ["It was\n```\nx = 1\n```.", "Result\n~~~~~~", "  a / b\n  ~~~^^^"]
)
@pytest.mark.parametrize("written", [QWEN, f"[{PYTHON}]"])
def test_what_is_no_open_code_block_does_not_hide_a_call(prose, written):
    assert seen(f"{prose}\n{written}") == [WANTED]

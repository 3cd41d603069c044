"""The test that the contributors' guide shows is one that passes."""

from tests.support.pages import ROOT, Page


def test_the_example_test_passes(gateway, upstream):
    [example] = [b for b in Page(ROOT / "CONTRIBUTING.md").blocks() if b.language == "python"]
    names = {}
    exec(example.text, names)
    [test] = [value for name, value in names.items() if name.startswith("test_")]
    test(gateway, upstream)
    assert upstream.requests

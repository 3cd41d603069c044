"""In Chromium, the admin's forms show what applies, and are filled in by picking."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from registry.models import Route, Rule, TaskType, Tool, Upstream
from registry.publishing import policy_actions
from tests.support.admin_forms import page_of
from tests.support.every_kind import every_kind
from tests.support.policies import read


@pytest.fixture
def staff(gateway):
    gateway.apply(every_kind(gateway.upstream.url))
    return gateway.person("admin", "governance")


def save(page):
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_text("successfully")).to_be_visible()


def pick(box, value):
    box.click()
    box.page.get_by_role("listbox").get_by_text(value, exact=True).click()


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()
    return page.get_by_role("tabpanel")


def test_every_kind_of_page_saves_untouched(browser, staff):
    before, page = policy_actions.review_draft().digest, browser.open("/", staff)
    for model in (Tool, Upstream, Rule, Route):
        for row in model.objects.all():
            page.goto(page_of(row), wait_until="networkidle")
            save(page)
    assert policy_actions.review_draft().digest == before


def test_only_the_fields_that_apply_are_shown(browser, staff):
    page = browser.open(page_of(Tool.objects.get(name="query")), staff)
    expect(open_tab(page, "Request").locator("label:visible")).to_have_text(
        ["Upstream*", "Statement", "Row limit*"]
    )
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#id_idempotent")).to_be_visible()
    expect(page.locator("#id_cache_ttl_s")).to_be_hidden()
    page.get_by_label("Operation").select_option("Read")
    expect(page.locator("#id_idempotent")).to_be_hidden()
    page.locator("#id_cache_ttl_s").fill("5")
    page.get_by_label("Operation").select_option("Write")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_text("Only reads are cached.")).to_be_visible()

    page.goto(page_of(Upstream.objects.get(name="server")))
    expect(page.locator("#id_auth_token_url")).to_be_visible()
    page.get_by_label("Signs in with").select_option("Bearer token")
    expect(page.locator("#id_auth_token_url")).to_be_hidden()
    page.get_by_label("Kind").select_option("Python functions")
    expect(page.get_by_role("tab")).to_have_text(["Defaults for its tools", "Behaviour and load"])


def test_values_are_picked_or_typed(browser, staff):
    page = browser.open(page_of(Tool.objects.get(name="remote")), staff)
    page.get_by_text("Edit as JSON").first.click()
    page.get_by_label("Input schema").fill('{"properties": {"id": {}, "other": {}}}')
    pick(page.get_by_label("Secret arguments"), "other")
    panel = open_tab(page, "Preview and summary")
    pick(page.get_by_label("Preview tool"), "get")
    expect(panel.get_by_label("id text, required")).to_have_value("id")
    pick(page.get_by_label("Watched fields"), "total")
    open_tab(page, "Several calls").get_by_text("Add another Dependency").click()
    pick(page.locator("#id_dependencies-0-tool"), "get")
    pick(page.locator("#id_dependencies-0-required_fields"), "total")
    save(page)
    tool = Tool.objects.get(name="remote").document()
    assert tool["secret_arguments"] == ["other"]
    assert tool["preview"] == {"tool": "get", "arguments": {"id": "id"}, "watch": ["total"]}
    assert tool["x-orchestration"]["depends_on"] == [{"tool": "get", "required_fields": ["total"]}]

    permissions = TaskType.objects.get().permission_policy
    page.goto(page_of(permissions))
    page.get_by_role("button", name="Remove *:*").click()
    box = page.locator("#id_permissions-0-scopes")
    box.fill("write:d")
    expect(page.get_by_role("listbox").get_by_role("option").first).to_have_text("write:db 1 tool")
    for key in ("ArrowDown", "Enter"):
        box.press(key)
    box.fill("write:s*")
    box.press("Enter")
    expect(page.locator(".cw-chip").last).to_contain_text("2 tools")
    box.fill("read:*")
    save(page)
    assert permissions.permissions.get().scopes == ["write:db", "write:s*", "read:*"]


def test_all_the_tools_that_match_are_changed_at_once(gateway, browser):
    gateway.publish(*(read(f"tool-{n}") for n in range(60)), read("other"))
    page = browser.open("/admin/registry/tool/?q=tool-", gateway.governor)
    page.locator("#action-toggle").check()
    page.get_by_text("Select all 60 tools").click()
    page.get_by_label("Select action to run").select_option("edit_in_bulk")
    page.get_by_role("button", name="Run").click()
    page.get_by_label("Risk").select_option("High")
    page.get_by_role("button", name="Change 60 tools").click()
    expect(page.get_by_text("Changed 60 tools")).to_be_visible()
    assert list(Tool.objects.exclude(risk="high").values_list("name", flat=True)) == ["other"]


@pytest.mark.parametrize(("scheme", "width"), [("light", 1280), ("dark", 390)])
def test_the_forms_are_accessible_and_fit_the_screen(browser, staff, scheme, width):
    viewport = {"width": width, "height": 800}
    page, findings = browser.open("/", staff, color_scheme=scheme, viewport=viewport), {}

    def examine(name):
        page.wait_for_load_state("networkidle")
        for violation in Axe().run(page).response["violations"]:
            if violation["impact"] in ("serious", "critical"):
                findings[name, violation["id"]] = violation["nodes"][0]["html"][:200]
        if page.evaluate("document.documentElement.scrollWidth") > width:
            findings[name, "overflow"] = ""

    for row in (Upstream.objects.get(name="server"), Rule.objects.get(name="built")):
        page.goto(page_of(row))
        examine(row.name)
    page.goto(page_of(Tool.objects.get(name="put")))
    examine("tool")
    open_tab(page, "Preview and summary")
    page.get_by_label("Preview tool").click()
    expect(page.get_by_role("listbox")).to_be_visible()
    examine("picker")
    assert findings == {}

"""A desk is one reviewer's approval queue, in Chromium."""

from playwright.sync_api import expect


class Desk:
    def __init__(self, browser, reviewer, held=None, **options):
        query = f"?call={held['results'][0]['call']}" if held else ""
        self.page = page = browser.open(f"/approvals/{query}", reviewer, **options)
        self.rows, self.screen = page.locator("#queue .cw-row"), page.locator("#screen")
        self.titles, self.outcome = page.locator("#queue .cw-row-title"), page.locator("#outcome")
        self.dialog = page.locator("#dialog")
        expect(page.locator("#connection")).to_have_text("Live")

    def button(self, name):
        return self.screen.get_by_role("button", name=name, exact=True)

    def press(self, key, *, once_showing):
        expect(self.screen.locator("[data-ready] h2")).to_contain_text(once_showing)
        self.page.keyboard.press(key)

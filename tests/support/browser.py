"""These helpers open the console, in Chromium and over plain HTTP."""

import html
import re
import shutil
from contextlib import contextmanager
from types import SimpleNamespace

import httpx2
from django.conf import settings
from django.test import Client
from playwright.sync_api import expect, sync_playwright

from tests.support.stack import PLAIN_HTTP

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextmanager
def launch_chromium():
    """Launch the system's Chromium if there is one, and otherwise Playwright's own."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        expect.set_options(timeout=30_000)
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


def with_password(stack, name, password):
    """Sign in to an installation whose database this process does not share."""
    token = "t" * 32
    form = {"username": name, "password": password, "csrfmiddlewaretoken": token}
    headers = {"Cookie": f"csrftoken={token}"}
    done = httpx2.post(
        f"{stack.url}/admin/login/", data=form, headers=headers, timeout=60, **PLAIN_HTTP
    )
    return SimpleNamespace(stack=stack, session=done.cookies[settings.SESSION_COOKIE_NAME])


def session_of(staff):
    if hasattr(staff, "session"):
        return staff.session
    client = Client()
    client.force_login(staff.row)
    return client.cookies[settings.SESSION_COOKIE_NAME].value


def sign_in(page, name, password, path="/"):
    page.goto(path)
    page.get_by_label("Username").fill(name)
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")
    page.wait_for_url(lambda url: "/login/" not in url)
    return page


def console(staff):
    """Return an HTTP client that is signed in as `staff` and passes the CSRF check."""
    token = "t" * 32
    return httpx2.Client(
        base_url=staff.stack.url,
        cookies={settings.SESSION_COOKIE_NAME: session_of(staff), "csrftoken": token},
        headers={"X-CSRFToken": token},
        timeout=90,
        **PLAIN_HTTP,
    )


def page_text(response):
    """Return a page's text without its tags, with single spaces between the words."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


class Browser:
    def __init__(self, chromium, gateway):
        self.chromium = chromium
        self.url = gateway.url
        self.contexts = []
        self.errors = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for context in self.contexts:
            context.close()
        assert self.errors == []

    def open(self, path, staff=None, **options):
        context = self.chromium.new_context(base_url=self.url, **options)
        self.contexts.append(context)
        if staff:
            cookie = {"name": settings.SESSION_COOKIE_NAME, "value": session_of(staff)}
            context.add_cookies([cookie | {"url": self.url}])
        page = context.new_page()
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on(
            "console", lambda m: "Content Security Policy" in m.text and self.errors.append(m.text)
        )
        page.goto(path)
        return page

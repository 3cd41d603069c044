"""Connecting an account trusts neither the upstream's metadata nor what a browser brings back."""

import pytest

from governance import kill_switch, upstream_health
from orchestrator.worker.connection_tests import run_test
from registry.models import ConnectedAccount
from registry.policy.diff import changes
from registry.policy.faults import InvalidPolicy
from registry.publishing.summary import summarise
from registry.upstreams.credentials import set_credential
from registry.versions import policy_in_force
from tests.support.browser import console, page_text
from tests.support.gateway import ACTOR
from tests.support.hosts import SIGN_IN, user
from tests.support.issuer import Issuer, form_of, press, press_connect
from tests.support.policies import read
from tests.support.upstream import Response, Upstream


@pytest.fixture
def issuer(upstream):
    with Issuer(upstream, "/get") as server:
        yield server


def publish(gateway, **login):
    gateway.publish(read(), upstream={"auth": {"oauth_login": login}}, agent=SIGN_IN)


def test_everything_is_discovered_and_we_register_ourselves(gateway, issuer, upstream):
    publish(gateway)
    upstream.on(
        "/",
        Response(
            {},
            401,
            {"WWW-Authenticate": f'Bearer resource_metadata="{upstream.url}/about", scope="a b"'},
        ),
    )
    upstream.on("/about", issuer.resource)
    upstream.on("/.well-known/oauth-protected-resource", Response({}, 404))
    issuer.metadata["scopes_supported"] = ["a", "b", "c", "offline_access"]

    assert "is connected" in page_text(issuer.connect(user(gateway), "first"))

    [registered] = [each.json for each in issuer.requests if each.path == "/registration"]
    assert registered["redirect_uris"] == [f"{gateway.url}/account/return/shop"]
    assert (issuer.asked["scope"], issuer.asked["resource"]) == ("a b offline_access", upstream.url)
    assert issuer.asked["prompt"] == "consent"
    assert form_of(*issuer.sent_to("/token"))["resource"] == upstream.url


@pytest.mark.parametrize("is_discovered", [True, False])
def test_a_client_that_staff_registered_sends_its_secret_to_its_own_origin(
    gateway, issuer, is_discovered
):
    set_credential("shop-client", url=issuer.url, value="the-secret", actor=ACTOR)
    addresses = {
        "authorization_url": f"{issuer.url}/authorization?access_type=offline",
        "token_url": f"{issuer.url}/token",
    }
    publish(
        gateway,
        client_id="ours",
        client_secret={"secret": "shop-client"},
        scope="own",
        **{} if is_discovered else addresses,
    )

    assert "is connected" in page_text(issuer.connect(user(gateway), "first"))

    [request] = issuer.sent_to("/token")
    assert (issuer.asked["client_id"], issuer.asked["scope"]) == ("ours", "own")
    if is_discovered:
        assert form_of(request)["client_secret"] == "the-secret"
    else:
        assert request.headers["Authorization"] == "Basic b3Vyczp0aGUtc2VjcmV0"
        assert (issuer.asked["access_type"], gateway.upstream.requests) == ("offline", [])


@pytest.mark.parametrize(
    "secret", [{"secret": "shop-client"}, {"env": "CALLWARDEN_SECRET_FROM_ENV"}]
)
def test_metadata_cannot_choose_where_a_secret_goes(gateway, issuer, secret):
    set_credential("shop-client", url=gateway.upstream.url, value="the-secret", actor=ACTOR)
    publish(gateway, client_id="ours", client_secret=secret)

    assert "No account was connected" in page_text(press(user(gateway), "/connect"))
    assert issuer.sent_to("/token") == []


@pytest.mark.parametrize(
    ("resource", "metadata", "cause"),
    [
        ({"resource": "https://other.test/api"}, {}, "which is not its address"),
        ({}, {"issuer": "https://other.test"}, "calls itself https://other.test"),
        ({}, {"code_challenge_methods_supported": ["plain"]}, "S256"),
        ({}, {"registration_endpoint": None}, "/account/return/shop"),
        ({}, {"token_endpoint": 7}, "lacks an address"),
        ({}, {"authorization_endpoint": "javascript:alert(1)"}, "must start with http"),
        ({"authorization_servers": []}, {}, "does not say where to sign in"),
    ],
)
def test_unusable_metadata_is_refused_with_its_cause(gateway, issuer, resource, metadata, cause):
    publish(gateway)
    issuer.resource |= resource
    issuer.metadata |= metadata

    assert cause in page_text(press(user(gateway, "", "admin"), "/connect"))


def test_only_staff_are_told_which_address_did_not_answer(gateway, issuer):
    publish(gateway)
    with Upstream() as gone:
        issuer.resource["authorization_servers"] = [gone.url]
    address = gone.url.removeprefix("http://")

    assert address in page_text(press(user(gateway, "", "admin"), "/connect"))
    assert address not in page_text(press(user(gateway), "/connect"))


@pytest.mark.parametrize(
    ("path", "changes", "cause"),
    [
        (None, {"state": "another"}, "not started in this browser"),
        (None, {"iss": "https://other.test"}, "another sign-in server"),
        ("/account/return/other", {}, "another sign-in server"),
        (
            None,
            {"code": "", "error": "access_denied", "error_description": "<b>No</b>"},
            "access_denied: <b>No</b>",
        ),
    ],
)
def test_an_altered_answer_sends_no_code(gateway, issuer, path, changes, cause):
    publish(gateway)
    with console(user(gateway)) as browser:
        own_path, answer = issuer.approve(press_connect(browser), "first")
        page = browser.get(path or own_path, params=answer | changes, follow_redirects=True)

    assert cause in page_text(page)
    assert issuer.sent_to("/token") == []


def test_an_answer_counts_once_and_only_in_the_browser_that_asked(gateway, issuer):
    publish(gateway)
    person, other = user(gateway), user(gateway)
    with console(person) as browser, console(other) as others:
        path, answer = issuer.approve(press_connect(browser), "first")
        for each in (others, browser, browser):
            each.get(path, params=answer)

    assert len(issuer.sent_to("/token")) == 1
    assert [
        ConnectedAccount.objects.filter(person=each.row).count() for each in (person, other)
    ] == [1, 0]


def test_our_metadata_document_names_only_that_upstreams_redirect(gateway):
    publish(gateway)
    document = gateway.stack.http.get("/account/client/shop").json()

    assert document["client_id"] == f"{gateway.url}/account/client/shop"
    assert document["redirect_uris"] == [f"{gateway.url}/account/return/shop"]
    assert gateway.stack.http.get("/account/client/other").status_code == 404


@pytest.mark.parametrize(
    ("login", "cause"),
    [
        ({"token_url": "https://other.test/token"}, "together"),
        ({"client_secret": {"secret": "s"}}, "client_id"),
        ({"client_id": "ours", "client_secret": {"secret": "none-such"}}, "does not exist"),
        (
            {
                "client_id": "ours",
                "token_url": "ftp://a.test",
                "authorization_url": "https://a.test",
            },
            "must start",
        ),
        ({"per": "everybody"}, "shared"),
    ],
)
def test_a_policy_names_what_its_login_lacks(gateway, login, cause):
    with pytest.raises(InvalidPolicy, match=cause):
        publish(gateway, **login)


def test_a_fault_of_the_setup_shows_in_the_upstreams_health(gateway, issuer):
    def found():
        return run_test(policy_in_force().upstreams["shop"], actor=ACTOR)

    publish(gateway)
    assert found().passed and f"People sign in to it at {issuer.url}." in found().text
    publish(
        gateway,
        client_id="ours",
        client_secret={"env": "CALLWARDEN_SECRET_UNSET"},
        authorization_url=issuer.url,
        token_url=issuer.url,
    )
    assert "CALLWARDEN_SECRET_UNSET is unset" in found().text

    publish(gateway, client_id="ours")
    issuer.on("/token", Response({"error": "invalid_client"}, 401))
    assert "Tell an admin" in page_text(issuer.connect(user(gateway), "first"))
    assert len(upstream_health.failing(policy_in_force().spec.upstreams)) == 1


def test_connecting_starts_only_at_the_address_that_the_issuer_sends_people_back_to(
    gateway, issuer
):
    publish(gateway)
    with console(user(gateway)) as browser:
        other = f"localhost:{gateway.stack.port}"
        browser.headers.update({"Host": other, "Origin": f"http://{other}"})
        press_connect(browser)
        assert f"Open {gateway.url}/account/" in page_text(browser.get("/account/"))
    assert issuer.requests == []


def test_a_publish_says_that_people_must_connect_again(gateway):
    publish(gateway, scope="one")
    before = policy_in_force()
    publish(gateway, scope="two")

    after = policy_in_force()
    made = changes(before.spec.document(), after.spec.document())
    said = [each.text for each in summarise(before, after, made)]

    assert "Accounts at shop stop being used, and must be connected again." in said


def test_no_code_is_exchanged_while_everything_is_halted(gateway, issuer):
    publish(gateway)
    with console(user(gateway)) as browser:
        path, answer = issuer.approve(press_connect(browser), "first")
        kill_switch.halt("everything", actor=ACTOR)
        page = page_text(browser.get(path, params=answer, follow_redirects=True))

    assert issuer.sent_to("/token") == [] and "is connected" not in page

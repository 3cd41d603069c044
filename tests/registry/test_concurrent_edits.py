"""A stale admin form cannot overwrite what somebody else has changed."""

import re

from registry.models import Person, Route
from tests.support.browser import console


def test_two_people_editing_one_object_do_not_overwrite_each_other(gateway):
    gateway.publish(routes=[{"name": "r"}])
    page, path = (
        console(gateway.governor),
        f"/admin/registry/route/{Route.objects.get().pk}/change/",
    )
    seen = re.search(r'name="seen" value="(\w+)"', page.get(path).text)[1]
    form = {"name": "r", "expires_s": 60, "seen": seen}
    assert page.post(path, data=form | {"quorum": 2}).status_code == 302
    assert "Somebody else has changed this" in page.post(path, data=form | {"quorum": 3}).text
    assert Route.objects.get().quorum == 2


def test_a_stale_form_does_not_bring_a_person_back(gateway):
    leaver, page = gateway.person("reviewer").row, console(gateway.person("admin"))
    path = f"/admin/registry/person/{leaver.pk}/change/"
    seen = re.search(r'name="seen" value="(\w+)"', page.get(path).text)[1]
    Person.objects.filter(pk=leaver.pk).update(is_active=False)
    form = {"username": leaver.username, "is_active": "on", "seen": seen}
    assert "Somebody else has changed this" in page.post(path, data=form).text

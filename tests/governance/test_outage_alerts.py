"""An alert says when calls cannot run, and why."""

from datetime import timedelta

from django.utils import timezone

from governance.models import Alert
from governance.monitoring import alert_conditions
from orchestrator.models import Worker


def titles(severity):
    alert_conditions.check()
    firing = Alert.objects.filter(resolved_at=None, severity=severity)
    return list(firing.values_list("title", flat=True))


def beat(**columns):
    Worker("w", capacity=1, seen_at=timezone.now(), is_draining=False, **columns).save()


def test_an_outage_alerts_with_its_cause_once_it_has_lasted(own_log):
    assert titles("P1") == ["No worker is running, so no call can run"]
    now, cause = timezone.now(), "The database is read-only."
    beat(outage=cause, outage_since=now)
    assert titles("P1") == []
    beat(outage=cause, outage_since=now - timedelta(minutes=1))
    assert titles("P1") == [f"Calls cannot reach a worker. {cause}"]
    beat(outage=cause, outage_since=now - timedelta(minutes=1), outage_until=now)
    assert titles("P1") == []
    [past] = titles("P3")
    assert past.endswith(f"to {now:%H:%M:%S} UTC. The cause: {cause}")

from django.apps import AppConfig


class ApprovalsConfig(AppConfig):
    name = "approvals"

    def ready(self) -> None:
        from approvals.live import close_queues, ring_queues
        from orchestrator.lifecycle import held_calls_changed
        from registry.people import person_changed

        held_calls_changed.connect(ring_queues)
        person_changed.connect(close_queues)

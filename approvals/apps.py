from django.apps import AppConfig


class ApprovalsConfig(AppConfig):
    name = "approvals"

    def ready(self) -> None:
        from approvals.live import ring_queues
        from orchestrator.lifecycle import held_calls_changed

        held_calls_changed.connect(ring_queues)

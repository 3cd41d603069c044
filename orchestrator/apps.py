from django.apps import AppConfig


class OrchestratorConfig(AppConfig):
    name = "orchestrator"

    def ready(self) -> None:
        from orchestrator.halting import refuse_listing
        from registry.upstreams.connection_log import before_listing

        before_listing.connect(refuse_listing)

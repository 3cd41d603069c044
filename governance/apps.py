"""Connect the kill switch and the policy's tests to the registry below them, and end start-up."""

from django.apps import AppConfig

from plumbing import start_up


class GovernanceConfig(AppConfig):
    name = "governance"

    def ready(self) -> None:
        from governance.kill_switch import refuse_listing
        from governance.policy_tests import failures
        from registry.publishing.policy_actions import testing_policy
        from registry.upstreams.connection_log import before_listing

        before_listing.connect(refuse_listing)
        testing_policy.connect(failures)
        # This is the last app to become ready.
        start_up.end()

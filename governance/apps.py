"""Connect the registry's signals to what lies above it, and end start-up."""

from django.apps import AppConfig

from plumbing import start_up


class GovernanceConfig(AppConfig):
    name = "governance"

    def ready(self) -> None:
        from governance import leavers
        from governance.kill_switch import refuse_listing
        from governance.policy_tests import failures
        from registry.accounts.people import person_changed, person_locked_out
        from registry.publishing.policy_actions import testing_policy
        from registry.upstreams.connection_log import before_listing

        before_listing.connect(refuse_listing)
        testing_policy.connect(failures)
        person_locked_out.connect(leavers.lock_out)
        person_changed.connect(leavers.update_tasks)
        # This is the last app to become ready.
        start_up.end()

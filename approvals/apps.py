"""Connect approvals to the signals of the apps below it."""

from django.apps import AppConfig


class ApprovalsConfig(AppConfig):
    name = "approvals"

    def ready(self) -> None:
        from approvals.consumers import close_queues, refresh_queues
        from approvals.grants.endings import void_grants_of, void_lapsed_grant
        from approvals.grants.giving import use_grants
        from approvals.void_votes import void_lapsed_votes, void_votes_of
        from orchestrator.lifecycle import calls_held, held_calls_changed
        from orchestrator.lifecycle.approval_binding import checking_votes
        from registry.accounts.people import person_changed

        held_calls_changed.connect(refresh_queues)
        person_changed.connect(close_queues)
        person_changed.connect(void_votes_of)
        checking_votes.connect(void_lapsed_votes)
        calls_held.connect(use_grants)
        person_changed.connect(void_grants_of)
        checking_votes.connect(void_lapsed_grant)

"""Notify people by e-mail or webhook, through an outbox that survives a crash."""

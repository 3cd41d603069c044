"""What may be done here. `registry.roles` gives these to roles."""

READ_LOG = "audit.view_event"
READ_SLOS = "audit.view_slos"
SET_TARGETS = "audit.change_objective"
RECORD_INCIDENTS = "audit.add_incident"
SEE_ALERTS = "audit.view_alert"
ERASE = "audit.erase"

"""Name the permissions over the log and its figures. `registry.roles` gives them to roles."""

READ_LOG = "audit.view_event"
# This opens only the calls that a rule matched.
READ_MATCHES = "audit.view_matches"
READ_SLOS = "audit.view_slos"
SET_TARGETS = "audit.change_objective"
RECORD_INCIDENTS = "audit.add_incident"
SEE_ALERTS = "audit.view_alert"
ERASE = "audit.erase"

"""Define the models of the governance app.

Each sets `app_label` to the app whose migrations created it, because its table and its permissions
are named after that label. New migrations for these models therefore go to that app too.
"""

from governance.models.alerts import Alert
from governance.models.incidents import Incident
from governance.models.replays import Replay
from governance.models.slo_targets import Objective

__all__ = ["Alert", "Incident", "Objective", "Replay"]

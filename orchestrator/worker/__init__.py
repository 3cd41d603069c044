"""Run admitted calls as Celery jobs, and recover from jobs that were lost."""

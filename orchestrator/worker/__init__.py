"""Running admitted calls as Celery jobs, and recovering from jobs that were lost."""

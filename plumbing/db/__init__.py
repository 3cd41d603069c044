"""Talk to PostgreSQL where the ORM is too slow, or has no feature for the job."""

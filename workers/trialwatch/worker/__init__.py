"""The background half of the service: Celery tasks that evaluate and deliver, and the sweeper."""

# trialwatch on PostgreSQL and Redis, with each part in its own process.
# Copy deploy/env.example to .env, fill it in, and run `docker compose up --build`.

x-trialwatch: &trialwatch
  build: {context: ., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  environment:
    TRIALWATCH_DATABASE_URL: postgresql://trialwatch:${POSTGRES_PASSWORD:?set it in .env}@postgres/trialwatch
    TRIALWATCH_REDIS_URL: redis://redis
    TRIALWATCH_ADMIN_TOKEN: ${TRIALWATCH_ADMIN_TOKEN:-}
    TRIALWATCH_PUBLIC_URL: ${TRIALWATCH_PUBLIC_URL:-}
    TRIALWATCH_SMTP_URL: ${TRIALWATCH_SMTP_URL:-}
    TRIALWATCH_MAIL_FROM: ${TRIALWATCH_MAIL_FROM:-}
    TRIALWATCH_STREAM_URL: ${TRIALWATCH_STREAM_URL:-}
    TRIALWATCH_OIDC_ISSUER: ${TRIALWATCH_OIDC_ISSUER:-}
    TRIALWATCH_OIDC_CLIENT_ID: ${TRIALWATCH_OIDC_CLIENT_ID:-}
    TRIALWATCH_OIDC_CLIENT_SECRET: ${TRIALWATCH_OIDC_CLIENT_SECRET:-}
    TRIALWATCH_OIDC_NAME: ${TRIALWATCH_OIDC_NAME:-}
    TRIALWATCH_SESSION_IDLE_MINUTES: ${TRIALWATCH_SESSION_IDLE_MINUTES:-}
    TRIALWATCH_SESSION_HOURS: ${TRIALWATCH_SESSION_HOURS:-}
  volumes: [data:/data]
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: trialwatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, trialwatch]
      interval: 2s
      retries: 30

  redis:
    image: redis:7.0
    restart: unless-stopped
    command: [redis-server, --save, ""]  # wake-ups are hints, and need not survive a restart
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

  migrate:
    <<: *trialwatch
    command: [trialwatch, migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *trialwatch
    command: [trialwatch, api, --host, 0.0.0.0, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]  # put a TLS proxy in front before opening it further
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s

  evaluator:
    <<: *trialwatch
    command: [trialwatch, worker, --queue, evaluate]

  courier:
    <<: *trialwatch
    command: [trialwatch, worker, --queue, deliver]

  feeder:  # files, REDCap and other feeds
    <<: *trialwatch
    command: [trialwatch, worker, --queue, feed]

  clerk:  # reports and checks of the log, kept apart so that they delay no alert
    <<: *trialwatch
    command: [trialwatch, worker, --queue, duty, --concurrency, "2"]

  scheduler:
    <<: *trialwatch
    command: [trialwatch, scheduler]

volumes:
  data:  # the signing key, the latest checkpoints, and mail when no SMTP server is set
  postgres:

# trialwatch on PostgreSQL and Redis, with each part in its own process. See docs/deployment.md.
# Copy deploy/env.example to .env, fill it in, and run `docker compose up --build --detach`.

x-settings: &settings
  TRIALWATCH_DATABASE_URL: &service-url postgresql://trialwatch_service:${SERVICE_DATABASE_PASSWORD:?set it in .env, as deploy/env.example shows}@postgres:5432/trialwatch
  TRIALWATCH_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env, as deploy/env.example shows}@redis:6379
  TRIALWATCH_ADMIN_TOKEN: ${TRIALWATCH_ADMIN_TOKEN:-}
  TRIALWATCH_SIGNING_KEY_FILE: ${TRIALWATCH_SIGNING_KEY_FILE:-}
  TRIALWATCH_PUBLIC_URL: ${TRIALWATCH_PUBLIC_URL:-}
  TRIALWATCH_SMTP_URL: ${TRIALWATCH_SMTP_URL:-}
  TRIALWATCH_MAIL_FROM: ${TRIALWATCH_MAIL_FROM:-}
  TRIALWATCH_STALL_SECONDS: ${TRIALWATCH_STALL_SECONDS:-}
  TRIALWATCH_FEED_WAIT_SECONDS: ${TRIALWATCH_FEED_WAIT_SECONDS:-}
  TRIALWATCH_LOCK_SECONDS: ${TRIALWATCH_LOCK_SECONDS:-}
  TRIALWATCH_STREAM_URL: ${TRIALWATCH_STREAM_URL:-}
  TRIALWATCH_OIDC_ISSUER: ${TRIALWATCH_OIDC_ISSUER:-}
  TRIALWATCH_OIDC_CLIENT_ID: ${TRIALWATCH_OIDC_CLIENT_ID:-}
  TRIALWATCH_OIDC_CLIENT_SECRET: ${TRIALWATCH_OIDC_CLIENT_SECRET:-}
  TRIALWATCH_OIDC_NAME: ${TRIALWATCH_OIDC_NAME:-}
  TRIALWATCH_SESSION_IDLE_MINUTES: ${TRIALWATCH_SESSION_IDLE_MINUTES:-}
  TRIALWATCH_SESSION_HOURS: ${TRIALWATCH_SESSION_HOURS:-}
  TRIALWATCH_RATE_LIMIT: ${TRIALWATCH_RATE_LIMIT:-}
  TRIALWATCH_RATE_BURST: ${TRIALWATCH_RATE_BURST:-}
  TRIALWATCH_LOG_FORMAT: ${TRIALWATCH_LOG_FORMAT:-}
  TRIALWATCH_HEARTBEAT_URL: ${TRIALWATCH_HEARTBEAT_URL:-}
  TRIALWATCH_HEARTBEAT_SECONDS: ${TRIALWATCH_HEARTBEAT_SECONDS:-}
  TRIALWATCH_METRICS_HOST: ${TRIALWATCH_METRICS_HOST:-0.0.0.0}
  TRIALWATCH_METRICS_PORT: ${TRIALWATCH_METRICS_PORT:-9464}

x-lasting: &lasting
  restart: unless-stopped
  stop_grace_period: 60s
  logging: {driver: local}  # which rotates its files, as the default does not

x-trialwatch: &trialwatch
  <<: *lasting
  build: {context: ., dockerfile: deploy/Dockerfile}
  environment: *settings
  volumes: [data:/data]
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}
  healthcheck:
    test: [CMD, trialwatch, health]
    interval: 30s
    timeout: 10s
    start_period: 60s

services:
  postgres:
    <<: *lasting
    image: postgres:15
    environment:
      POSTGRES_USER: trialwatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env, as deploy/env.example shows}
    volumes: [postgres:/var/lib/postgresql/data]
    shm_size: 256mb
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, trialwatch]
      interval: 5s
      retries: 30

  redis:  # wake-ups are hints, and need not survive a restart
    <<: *lasting
    image: redis:7.2
    command: [redis-server, --bind, 0.0.0.0, --port, "6379", --save, "", --requirepass, "${REDIS_PASSWORD:?}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "6379", ping]
      interval: 5s
      retries: 30

  mail:  # catches mail for a try-out, and gets none unless TRIALWATCH_SMTP_URL names it
    <<: *lasting
    image: axllent/mailpit:v1.30.1
    command: [--smtp, "0.0.0.0:1025", --listen, "0.0.0.0:8025", --disable-version-check, --smtp-disable-rdns]
    ports: ["127.0.0.1:8025:8025"]
    healthcheck:
      test: [CMD, /mailpit, readyz, --listen, "127.0.0.1:8025"]
      interval: 30s

  migrate:  # the only part that knows the owner's password
    <<: *trialwatch
    command: [trialwatch, migrate]
    environment:
      TRIALWATCH_OWNER_DATABASE_URL: postgresql://trialwatch:${POSTGRES_PASSWORD:?}@postgres:5432/trialwatch
      TRIALWATCH_DATABASE_URL: *service-url
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck: {disable: true}

  api:
    <<: *trialwatch
    command: [trialwatch, api, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *settings
      FORWARDED_ALLOW_IPS: 10.0.0.0/8,172.16.0.0/12,192.168.0.0/16  # the proxy arrives through the bridge
    ports: ["127.0.0.1:8000:8000"]  # for a TLS proxy on this machine, such as deploy/nginx/trialwatch.conf
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      timeout: 10s
      start_period: 60s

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

# docs/guides/production.md says how to fill in .env. No secret has a default.
name: callwarden

x-callwarden: &callwarden
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Any further setting can go in the same file.
  env_file: [{path: .env, required: false}]
  environment:
    DATABASE_URL: postgresql://callwarden:${POSTGRES_PASSWORD:?Set it in .env}@postgres:5432/callwarden
    REDIS_URL: redis://:${REDIS_PASSWORD:?Set it in .env}@redis:6379/0
    CALLWARDEN_MASTER_KEY: ${CALLWARDEN_MASTER_KEY:?Set it in .env}
    CALLWARDEN_URL: ${CALLWARDEN_URL:-http://localhost:8000}
    CALLWARDEN_ALIVE_FILE: /tmp/alive
    CALLWARDEN_DRAIN_S: "${CALLWARDEN_DRAIN_S:-50}"
  volumes: ["data:/data"]
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

x-alive: &alive
  test: [CMD-SHELL, 'find "$$CALLWARDEN_ALIVE_FILE" -mmin -1 | grep -q .']
  interval: 15s
  start_period: 30s

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    command: [postgres, -c, max_connections=300]
    environment:
      POSTGRES_USER: callwarden
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in .env}
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      # Over TCP, because the server that sets the database up listens only on a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, callwarden]
      interval: 2s
      retries: 30

  redis:
    image: redis:8
    restart: unless-stopped
    # It holds no truth, so it keeps nothing on disk.
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?Set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set it in .env}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      retries: 30

  migrate:
    <<: *callwarden
    command: [migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  web:
    <<: *callwarden
    command: [web, --host, 0.0.0.0, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 15s
      start_period: 30s

  worker:
    <<: *callwarden
    command: [worker]
    # Ten seconds more than CALLWARDEN_DRAIN_S, in which running calls can finish.
    stop_grace_period: 60s
    healthcheck: *alive

  scheduler:
    <<: *callwarden
    command: [scheduler]
    healthcheck: *alive

volumes:
  data:
  postgres:

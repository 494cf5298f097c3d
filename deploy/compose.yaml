# From the top of the checkout. Keep both values: the password is set when the volume is made.
#   export DYNACD_TOKEN=$(openssl rand -hex 32) POSTGRES_PASSWORD=$(openssl rand -hex 32)
#   docker compose -f deploy/compose.yaml up --build
name: dynacd

services:
  dynacd:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      DYNACD_DB: postgresql://dynacd@postgres/dynacd
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
      DYNACD_TOKEN: ${DYNACD_TOKEN:?set DYNACD_TOKEN}
      DYNACD_LISTEN: 0.0.0.0:8464
      DYNACD_PUBLIC_URL: http://localhost:8464
      DYNACD_LOG_FORMAT: json
    ports:
      - 127.0.0.1:8464:8464
    volumes:
      # Or a folder of the host that user 10001 can write to.
      - inbox:/var/spool/dynacd
      - kernels:/var/cache/dynacd
    depends_on:
      postgres:
        condition: service_healthy
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: dynacd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, dynacd]
      interval: 5s
      retries: 24
    restart: unless-stopped

volumes:
  inbox:
  kernels:
  postgres:

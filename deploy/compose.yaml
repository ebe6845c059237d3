# Two backends on one PostgreSQL. docs/installing.md has the commands.
name: noroshi

x-backend: &backend
  build:
    context: ..
    args:
      EXTRAS: postgres
  environment:
    NOROSHI_DATABASE: postgresql://noroshi:${DATABASE_PASSWORD:?choose one, of letters and digits}@database/noroshi
  depends_on:
    database:
      condition: service_healthy
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  database:
    image: postgres:15
    environment:
      POSTGRES_USER: noroshi
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?choose one, of letters and digits}
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, noroshi]
      interval: 5s
    volumes: ["database:/var/lib/postgresql/data"]
    restart: unless-stopped
  one:
    <<: *backend
    ports: ["${ADDRESS:-127.0.0.1}:8443:8443"]
    volumes: ["one:/site"]
  two:
    <<: *backend
    ports: ["${ADDRESS:-127.0.0.1}:8444:8443"]
    volumes: ["two:/site", "one:/one:ro"]

volumes:
  database:
  one:
  two:

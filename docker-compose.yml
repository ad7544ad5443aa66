# Written by `codedcast compose`. Start it with:
#
#   docker compose up        (with -f FILE before `up`, unless this is docker-compose.yml)
#
# CODEDCAST_LIBRARY       a folder of your own to serve, in place of generated files
# CODEDCAST_USER          UID:GID for the server, if only the library's owner can read it
# CODEDCAST_PORT          the server's port on 127.0.0.1
# CODEDCAST_GATEWAY_PORT  the gateway's port on 127.0.0.1
# CODEDCAST_IMAGE         the image's name
# CODEDCAST_BASE_IMAGE    what to build it on, in place of the official Python image

x-container: &container
  image: "${CODEDCAST_IMAGE:-codedcast}"
  entrypoint: [python, "-m", codedcast_cli.containers.inside]
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: "5s"
  logging:
    driver: json-file
    options:
      max-size: "10m"
      max-file: "3"
  tmpfs: [/tmp]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  pull_policy: never

x-client: &client
  <<: *container
  command: [client, "--cache-dir=/data/cache", "--out=/data/files"]
  healthcheck:
    test: [CMD, python, "-m", codedcast_cli.containers.inside.health, client]
    interval: "3s"
    timeout: "5s"
    retries: 3
    start_period: "2m"
  depends_on: [server]

services:
  server:
    <<: *container
    command: [server, "--files=4", "--file-size=8388608", "--seed=0"]
    user: "${CODEDCAST_USER:-codedcast}"
    environment:
      CODEDCAST_HOST: "0.0.0.0"
      CODEDCAST_TOKEN_FILE: /run/codedcast/token
      CODEDCAST_LIBRARY: /library
      CODEDCAST_LIBRARY_ORIGIN: "${CODEDCAST_LIBRARY:-}"
      CODEDCAST_CLIENTS: "3"
      CODEDCAST_SCHEME: auto
      CODEDCAST_ALLOW_HOST: server
    volumes:
      - "server:/data"
      - "token:/run/codedcast"
      - type: bind
        source: "${CODEDCAST_LIBRARY:-/dev/null}"
        target: /library
        read_only: true
    healthcheck:
      test: [CMD, python, "-m", codedcast_cli.containers.inside.health, server]
      interval: "3s"
      timeout: "5s"
      retries: 3
      start_period: "2m"
    build:
      context: "."
      args: [CODEDCAST_BASE_IMAGE]
    ports: ["127.0.0.1:${CODEDCAST_PORT:-8000}:8000"]
  client-1:
    <<: *client
    environment:
      CODEDCAST_SERVER: "http://server:8000"
      CODEDCAST_TOKEN_FILE: /run/codedcast/token
      CODEDCAST_NAME: client-1
      CODEDCAST_CACHE: "0.05"
      CODEDCAST_LISTEN: "0.0.0.0:8080"
      CODEDCAST_PUBLIC: "true"
      CODEDCAST_ALLOW_HOST: client-1
    volumes: ["client-1:/data", "token:/run/codedcast:ro"]
    ports: ["127.0.0.1:${CODEDCAST_GATEWAY_PORT:-8080}:8080"]
  client-2:
    <<: *client
    environment:
      CODEDCAST_SERVER: "http://server:8000"
      CODEDCAST_TOKEN_FILE: /run/codedcast/token
      CODEDCAST_NAME: client-2
      CODEDCAST_CACHE: "0.15"
    volumes: ["client-2:/data", "token:/run/codedcast:ro"]
  client-3:
    <<: *client
    environment:
      CODEDCAST_SERVER: "http://server:8000"
      CODEDCAST_TOKEN_FILE: /run/codedcast/token
      CODEDCAST_NAME: client-3
      CODEDCAST_CACHE: "0.45"
    volumes: ["client-3:/data", "token:/run/codedcast:ro"]
  demo:
    <<: *container
    command:
      - demo
      - "--client=client-1"
      - "--client=client-2"
      - "--client=client-3"
      - "--published=${CODEDCAST_PORT:-8000}"
      - "--gateway=${CODEDCAST_GATEWAY_PORT:-8080}"
    environment:
      CODEDCAST_SERVER: "http://server:8000"
      CODEDCAST_TOKEN_FILE: /run/codedcast/token
    volumes: ["token:/run/codedcast:ro"]
    depends_on: [server]
    restart: "no"

volumes:
  token: {}
  server: {}
  client-1: {}
  client-2: {}
  client-3: {}

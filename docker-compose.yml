# Put the secrets, POSTGRES_PASSWORD among them, in .env, and these lines in chatspan.yaml:
#
#   data_dir: /var/lib/chatspan
#   database: postgres://chatspan@postgres/chatspan
#   http:
#     listen: 0.0.0.0:8480
services:
  chatspan:
    build: .
    image: chatspan
    restart: unless-stopped
    init: true
    stop_grace_period: 60s
    depends_on:
      postgres:
        condition: service_healthy
    env_file: .env
    environment:
      # Apart from the URL, a password needs no escaping.
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    ports:
      - 127.0.0.1:8480:8480
    volumes:
      - ./chatspan.yaml:/etc/chatspan/chatspan.yaml:ro
      - data:/var/lib/chatspan
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: chatspan
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP, since the server that sets the database up already answers on the socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=chatspan]
      interval: 5s
      retries: 12

volumes:
  data:
  postgres:

# yaml-language-server: $schema=./chatspan.schema.json
#
# Copy this to chatspan.yaml, put the secrets in a .env file beside it (NAME=value, one a line),
# and run `chatspan check`. Every key is described in docs/configuration.md.

data_dir: ./data # relative paths start at this file
# database: ${DATABASE_URL} # postgres://…; omitted: an embedded PostgreSQL in data_dir

http:
  listen: 127.0.0.1:8480 # health, metrics and the console

# Bot accounts, under names of your choice. Any number per platform.
accounts:
  office:
    platform: trueconf
    url: https://video.example.org
    username: bridge
    password: ${TRUECONF_PASSWORD}
    # ca_file: ./company-ca.pem
    # proxy: none
  team:
    platform: slack
    bot_token: ${SLACK_BOT_TOKEN} # xoxb-…
    app_token: ${SLACK_APP_TOKEN} # xapp-…
  community:
    platform: matrix
    url: https://matrix.example.org
    access_token: ${MATRIX_TOKEN} # or ${file:/run/secrets/matrix}

# The rooms of a bridge mirror each other. `chatspan rooms ACCOUNT` lists what an account can see.
bridges:
  general:
    rooms:
      - { account: office, room: 9f3a51c0d27be8846a10f5c3e97d02b4a6c8e1f7 }
      - { account: team, room: C0123ABCD }
      - { account: community, room: "#general:example.org" }
    # hooks: # see docs/webhooks.md; `openssl rand -hex 24` makes a token
    #   incoming: [{ name: ci, token: "${CI_HOOK_TOKEN}" }] # POST /hook/TOKEN
    #   widgets: [{ name: build, token: "${BUILD_WIDGET_TOKEN}" }] # POST /widget/TOKEN
    #   outgoing: [{ name: audit, url: "https://audit.example.org/in", secret: "${AUDIT_SECRET}" }]
  announcements:
    author_template: "{name} ({platform})"
    rooms:
      - account: office
        room: Company news
        mode: source # only read
      - account: team
        room: "#announcements"
        mode: target # only written to

# One person's ids, so that a mention on one side reaches them on the others.
people:
  - { office: ana@video.example.org, team: U012ANA, community: "@ana:example.org" }

# A room that hears of held rooms, failures and expiring tokens.
# alerts: { account: team, room: "#bridge-alerts" }

# At https://api.slack.com/apps, choose Create New App, From a manifest, and paste this. See docs/slack.md.
display_information:
  name: chatspan
  description: Mirrors channels to and from other chat platforms
features:
  app_home:
    messages_tab_enabled: true
    messages_tab_read_only_enabled: true
  bot_user:
    display_name: chatspan
    always_online: true
oauth_config:
  scopes:
    bot:
      - channels:history
      - channels:join
      - channels:read
      - chat:write
      - chat:write.customize
      - files:read
      - files:write
      - groups:history
      - groups:read
      - pins:read
      - pins:write
      - reactions:read
      - reactions:write
      - usergroups:read
      - users:read
settings:
  socket_mode_enabled: true
  token_rotation_enabled: false
  org_deploy_enabled: false
  event_subscriptions:
    bot_events:
      - app_uninstalled
      - channel_deleted
      - channel_id_changed
      - channel_left
      - group_deleted
      - group_left
      - message.channels
      - message.groups
      - pin_added
      - pin_removed
      - reaction_added
      - reaction_removed
      - tokens_revoked
      - user_change

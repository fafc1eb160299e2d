import type { FileStore } from "./files.ts";
import { found, locate } from "./people.ts";
import type { Workspace } from "./workspace.ts";

/** What only Slack has, for tests. Whatever concerns a bot concerns the first account's. */
export function administration(workspace: Workspace, files: FileStore) {
  const [app] = workspace.apps;
  const channelOf = (room: string) => found(workspace.channels.get(room), `channel ${room}`);

  return {
    /** Posts a message with exactly these fields, such as a subtype, and returns its ts. */
    postRaw: (room: string, fields: object, thread?: string) => workspace.post(channelOf(room), fields, thread).ts,

    /** Shares a file that is described by `stated` and served as `served`, as a clip or a canvas is. */
    shareAs(room: string, user: string, served: Parameters<FileStore["add"]>[1], stated: object) {
      return files.share(Object.assign(files.add(user, served), { stated }), channelOf(room), { user, text: "" }).ts;
    },

    /** Adds fields to a message without its author's doing, as an unfurl does. */
    changeRaw(room: string, id: string, fields: object) {
      const [channel, message] = locate(workspace, room, id);
      workspace.change(channel, message, { ...message.fields, ...fields });
    },

    /** A message as history would give it. */
    rawMessage: (room: string, id: string) => workspace.wire(locate(workspace, room, id)[1], true),

    startHuddle(room: string, person: string) {
      const huddle = { id: workspace.newId("R"), created_by: person, participants: [person], has_ended: false };
      return workspace.post(channelOf(room), { subtype: "huddle_thread", user: "USLACKBOT", text: "", room: huddle })
        .ts;
    },

    addGroup(handle: string) {
      const id = workspace.newId("S");
      workspace.groups.set(id, handle);
      return id;
    },

    addCustomEmoji: (name: string) => void workspace.customEmoji.add(name),

    renamePerson(person: string, name: string) {
      const user = Object.assign(found(workspace.users.get(person), `user ${person}`), { name });
      for (const it of workspace.apps) workspace.tell(it, { type: "user_change", user: workspace.userObject(user) });
    },

    configureRoom(room: string, changes: { name?: string; readOnly?: boolean }) {
      Object.assign(channelOf(room), changes);
    },

    renameRoom(room: string, user: string, name: string) {
      const channel = channelOf(room);
      const subtype = channel.isPrivate ? "group_name" : "channel_name";
      const fields = { subtype, user, name, old_name: channel.name, text: "renamed the channel" };
      channel.name = name;
      workspace.post(channel, fields);
    },

    archive(room: string, person: string) {
      channelOf(room).archived = true;
      workspace.post(channelOf(room), { subtype: "channel_archive", user: person, text: "archived the channel" });
    },

    /** Gives the channel a new id, as sharing it with another organisation does, and returns that. */
    changeRoomId(room: string) {
      const channel = channelOf(room);
      workspace.channels.delete(room);
      channel.id = workspace.newId("C");
      workspace.channels.set(channel.id, channel);
      workspace.announce(channel, { type: "channel_id_changed", old_channel_id: room, new_channel_id: channel.id });
      return channel.id;
    },

    kickBot(room: string) {
      const channel = channelOf(room);
      channel.members.delete(app.id);
      workspace.tell(app, { type: channel.isPrivate ? "group_left" : "channel_left", channel: room });
    },

    inviteBot: (room: string) => void channelOf(room).members.add(app.id),

    setScopes(scopes: readonly string[]) {
      app.scopes = new Set(scopes);
    },

    revokeToken() {
      workspace.tell(app, { type: "tokens_revoked", tokens: { oauth: [], bot: [app.id] } });
      app.revoked = true;
    },

    restoreToken() {
      app.revoked = false;
    },

    /** The ids of the files that exist, shared or not. */
    fileIds: () => [...files.all.keys()],

    deleteFile: (id: string) => files.remove(found(files.all.get(id), `file ${id}`)),

    redirectDownloads(url: string | undefined) {
      files.redirect = url;
    },
  };
}

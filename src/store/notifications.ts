import { sql } from "drizzle-orm";
import type { Sql } from "postgres";
import { query } from "./db.ts";

const CHANNEL = "chatspan";
const TOPICS = ["deliveries", "hooks", "leases", "links", "mail", "requests"] as const;

/** What has changed in the database. A notification can be missed, so it only ever prompts a fresh look. */
export type Topic = (typeof TOPICS)[number];

export const notify = query((db, topic: Topic): Promise<unknown> => {
  return db.execute(sql`select pg_notify(${CHANNEL}, ${topic})`);
});

/** Resolves with the way to stop. After a lost connection, every topic is reported. */
export async function followNotifications(client: Sql, hear: (topic: Topic) => void): Promise<() => Promise<void>> {
  let listened = false;
  const subscription = await client.listen(
    CHANNEL,
    (payload) => {
      const topic = TOPICS.find((it) => it === payload);
      if (topic) hear(topic);
    },
    () => {
      if (listened) for (const topic of TOPICS) hear(topic);
      listened = true;
    },
  );
  return () => subscription.unlisten();
}

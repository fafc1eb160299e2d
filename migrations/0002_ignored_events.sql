CREATE TABLE "ignored_events" (
	"event_key" bigint NOT NULL,
	"ignored_at" double precision NOT NULL,
	"room_id" integer,
	"target_id" integer NOT NULL,
	"account" text NOT NULL,
	"kind" text NOT NULL,
	"reason" text NOT NULL,
	"native_id" text NOT NULL,
	CONSTRAINT "ignored_events_event_key_target_id_pk" PRIMARY KEY("event_key","target_id")
);
--> statement-breakpoint
CREATE INDEX "ignored_events_by_native_id" ON "ignored_events" USING btree ("native_id");--> statement-breakpoint
CREATE INDEX "ignored_events_by_time" ON "ignored_events" USING btree ("ignored_at");
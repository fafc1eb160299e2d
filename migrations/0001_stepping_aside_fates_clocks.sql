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
ALTER TABLE "deliveries" ADD COLUMN "aside_at" double precision;--> statement-breakpoint
ALTER TABLE "deliveries" ADD COLUMN "trouble_ms" double precision DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE "deliveries" ADD COLUMN "overtaken" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "deliveries" ADD COLUMN "retried" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "deliveries" ADD COLUMN "trouble" text;--> statement-breakpoint
ALTER TABLE "rooms" ADD COLUMN "expired_up_to" double precision;--> statement-breakpoint
ALTER TABLE "routes" ADD COLUMN "start" double precision;--> statement-breakpoint
ALTER TABLE "routes" ADD COLUMN "first_start" double precision;--> statement-breakpoint
ALTER TABLE "tenures" ADD COLUMN "renewed_at" timestamp with time zone;--> statement-breakpoint
CREATE INDEX "ignored_events_by_native_id" ON "ignored_events" USING btree ("native_id");--> statement-breakpoint
CREATE INDEX "ignored_events_by_time" ON "ignored_events" USING btree ("ignored_at");
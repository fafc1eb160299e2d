ALTER TABLE "deliveries" ADD COLUMN "aside_at" double precision;--> statement-breakpoint
ALTER TABLE "deliveries" ADD COLUMN "trouble_ms" double precision DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE "deliveries" ADD COLUMN "overtaken" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "deliveries" ADD COLUMN "retried" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "deliveries" ADD COLUMN "trouble" text;
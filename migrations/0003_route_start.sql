ALTER TABLE "rooms" ADD COLUMN "expired_up_to" double precision;--> statement-breakpoint
ALTER TABLE "routes" ADD COLUMN "start" double precision;
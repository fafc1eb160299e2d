import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe } from "vitest";
import { registrationFile } from "../../adapters/matrix/appservice/registration.ts";
import { scratchFolder } from "../support/scratch.ts";
import { inTheAdapter } from "./encryption-adapter.ts";
import { throughTheDaemon } from "./encryption-daemon.ts";
import { SERVICE, startPerson } from "./encryption-rig.ts";
import { startSynapse } from "./synapse.ts";

const stage = {};

beforeAll(async () => {
  const registration = join(scratchFolder(), "registration.yaml");
  writeFileSync(registration, registrationFile({}, { id: "chatspan", ...SERVICE }, null));
  stage.world = await startSynapse({ config: { app_service_config_files: [registration] } });
  [stage.ana, stage.eve] = await Promise.all(["Ana", "Eve"].map((name) => startPerson(stage.world, name)));
});
afterAll(() => Promise.all(Object.values(stage).map((part) => part.close())));

describe("the daemon", () => throughTheDaemon(stage));
describe("the adapter", () => inTheAdapter(stage));

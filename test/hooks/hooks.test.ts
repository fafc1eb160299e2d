// One file, since each pays for its imports.
import "./reading.ts";
import "./incoming.ts";
import "./refusals.ts";
import "./widgets.ts";
import "./outgoing.ts";
import "./commands.ts";
import "./long-messages.ts";

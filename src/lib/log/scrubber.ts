import { unescape as percentDecode } from "node:querystring";

export const MASK = "***";

/** A shorter secret may well be part of an innocent word or number, so it is hidden only where it stands alone. */
const UNMISTAKABLE_LENGTH = 9;

// The end of an escape, as in `%3D` or `\n`, is not the start of the word that follows it.
const ENDS_IN_WORD = /[\p{L}\p{N}]$(?<!%[\da-f]{2}|\\[nrt]|\\u[\da-f]{4})/iu;
const STARTS_WITH_WORD = /^[\p{L}\p{N}]/u;

/** Takes known secrets out of text. */
export class Scrubber {
  /** Each way to write a secret, and whether it must stand alone. */
  readonly #spellings = new Map<string, boolean>();

  hide(secrets: readonly string[]): void {
    for (const secret of secrets.flatMap(withLogin).filter((it) => it.trim() !== "")) {
      for (const spelling of spellings(secret)) this.#spellings.set(spelling, secret.length < UNMISTAKABLE_LENGTH);
    }
  }

  scrub(text: string): string {
    // Every place is found before any is masked, so that overlapping secrets leave nothing of each other.
    const places: [start: number, end: number][] = [];
    for (const [spelling, alone] of this.#spellings) {
      for (let at = text.indexOf(spelling); at >= 0; at = text.indexOf(spelling, at + 1)) {
        const end = at + spelling.length;
        if (!alone || !(joinsWord(text, at) || joinsWord(text, end))) places.push([at, end]);
      }
    }
    let scrubbed = "";
    let done = 0;
    for (const [start, end] of places.sort(([a], [b]) => a - b)) {
      if (start >= done) scrubbed += text.slice(done, start) + MASK;
      done = Math.max(done, end);
    }
    return scrubbed + text.slice(done);
  }
}

function joinsWord(text: string, at: number): boolean {
  return ENDS_IN_WORD.test(text.slice(Math.max(0, at - 6), at)) && STARTS_WITH_WORD.test(text.slice(at, at + 2));
}

/** A URL's password also travels alone, and in a Basic header. Its host may be a list, which `URL` would refuse. */
function withLogin(secret: string): string[] {
  const [, user, password] = /^[a-z][\w+.-]*:\/\/([^:/]*):(.+)@/i.exec(secret) ?? [];
  const [, parameter] = /^[a-z][\w+.-]*:\/\/.*[?&]\w*password=([^&]+)/i.exec(secret) ?? [];
  const basic = password && Buffer.from(percentDecode(`${user}:${password}`)).toString("base64");
  const passwords = [password, parameter].flatMap((it) => (it ? [it, percentDecode(it)] : []));
  return [secret, ...passwords, ...(basic ? [basic] : [])];
}

function spellings(secret: string): string[] {
  const inJson = (text: string): string => JSON.stringify(text).slice(1, -1);
  const text = secret.toWellFormed();
  const inForm = new URLSearchParams([["", text]]).toString().slice(1);
  const inUrls = [encodeURIComponent(text), encodeURI(text), inForm];
  const inLowerCase = inUrls.map((url) => url.replace(/%../g, (byte) => byte.toLowerCase()));
  return [text, inJson(text), inJson(inJson(text)), ...inUrls, ...inLowerCase];
}

/** A copy of plain data with the secrets taken out of every string. Scrubbing its JSON instead could break that. */
export function scrubbed<T>(data: T, scrub: (text: string) => string): T {
  return JSON.parse(JSON.stringify(data), (_key, value) => (typeof value === "string" ? scrub(value) : value)) as T;
}

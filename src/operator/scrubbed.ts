/** A copy of plain data with the secrets taken out of every string. Scrubbing its JSON instead could break that. */
export function scrubbed<T>(data: T, scrub: (text: string) => string): T {
  return JSON.parse(JSON.stringify(data), (_key, value) => (typeof value === "string" ? scrub(value) : value)) as T;
}

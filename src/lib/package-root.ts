import { resolve } from "node:path";

/** Defined by the build: the way from the bundle's folder to the package's. */
declare const BUNDLE_TO_ROOT: string | undefined;

/** The folder that holds package.json, migrations/ and config/. */
export const packageRoot: string = resolve(
  import.meta.dirname,
  typeof BUNDLE_TO_ROOT === "string" ? BUNDLE_TO_ROOT : "../..",
);

// Which libraries are in the bundle, told as licence notices and as a software bill of materials.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

const PACKAGE_FOLDER = /^.*node_modules\/(?:@[^/]+\/)?[^/]+/;
const LEGAL_FILE = /^((un)?licen[cs]e|copying|notice)/i;
const OURS = ".";

const folderOf = (source) => PACKAGE_FOLDER.exec(source)?.[0] ?? OURS;

/** Our own package and the libraries in these esbuild metafiles, each with the package URLs of those that it imports. */
export function inventory(root, metafiles) {
  const sources = new Map(metafiles.flatMap(({ inputs }) => Object.entries(inputs)));
  const kept = metafiles.flatMap(({ outputs }) => Object.values(outputs).flatMap(({ inputs }) => Object.keys(inputs)));
  // What `build-unused.js` has emptied is not there.
  const shipped = kept.filter((source) => sources.get(source).bytes > 0);
  const packages = new Map([...new Set(shipped.map(folderOf))].sort().map((it) => [it, packageIn(join(root, it))]));
  for (const [source, { imports }] of sources) {
    const importer = packages.get(folderOf(source));
    for (const { path, external } of imports) {
      const imported = packages.get(folderOf(path));
      if (!external && folderOf(path) !== OURS && imported && imported !== importer) importer?.uses.add(imported.purl);
    }
  }
  const ours = packages.get(OURS);
  packages.delete(OURS);
  // npm may have put one version in several folders.
  return { ours, libraries: [...new Map([...packages.values()].map((it) => [it.purl, it])).values()] };
}

function packageIn(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  return { folder, name, version, license, purl: `pkg:npm/${name.replace("@", "%40")}@${version}`, uses: new Set() };
}

export function licenceNotices({ libraries }) {
  const notices = libraries.map(({ folder, name, version, license }) => {
    const legal = readdirSync(folder, { withFileTypes: true }).filter((it) => it.isFile() && LEGAL_FILE.test(it.name));
    const texts = legal.map((entry) => readFileSync(join(folder, entry.name), "utf8"));
    return [`${name} ${version}${license ? ` (${license})` : ""}`, ...texts].join("\n\n").trim();
  });
  return ["This bundle contains the following libraries.", ...notices].join(`\n\n${"=".repeat(80)}\n\n`);
}

/** In CycloneDX. It has no time or serial number, so that the same sources give the same package. */
export function billOfMaterials({ ours, libraries }) {
  const component = (type, { name, version, license, purl }) => ({
    type,
    "bom-ref": purl,
    name,
    version,
    purl,
    licenses: license ? [{ expression: license }] : undefined,
  });
  const bill = {
    bomFormat: "CycloneDX",
    specVersion: "1.6",
    version: 1,
    metadata: { component: component("application", ours) },
    components: libraries.map((library) => component("library", library)),
    dependencies: [ours, ...libraries].map(({ purl, uses }) => ({ ref: purl, dependsOn: [...uses].sort() })),
  };
  return `${JSON.stringify(bill, null, 2)}\n`;
}

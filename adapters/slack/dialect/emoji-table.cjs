// Plain JavaScript, because the build runs it, on any Node, and bundles only the result: a thirtieth of the data.
const fromHex = (unified) => String.fromCodePoint(...unified.split("-").map((hex) => Number.parseInt(hex, 16)));

function rowOf({ unified, short_name, short_names, skin_variations: tones = {} }) {
  const templates = [tones["1F3FB"] ?? tones["1F3FB-1F3FB"], tones["1F3FB-1F3FC"]]
    .filter((variation) => variation !== undefined)
    .map((variation) => fromHex(variation.unified).replaceAll("\u{1f3fb}", "A").replaceAll("\u{1f3fc}", "B"));
  return [[...new Set([short_name, ...short_names])].join(","), fromHex(unified), ...templates].join(" ");
}

exports.EMOJI_TABLE = require("emoji-datasource").map(rowOf).join("\n");

// A `require` inside a function is the one way to load on first use without making every reader asynchronous.
// It stays lazy in the bundle, so a bridge that carries only plain text never pays for these.
const loaded = {};
exports.htmlparser2 = () => (loaded.htmlparser2 ??= require("htmlparser2"));
exports.marked = () => (loaded.marked ??= require("marked"));
exports.sanitizeHtml = () => (loaded.sanitizeHtml ??= require("sanitize-html"));

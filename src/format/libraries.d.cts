export function htmlparser2(): typeof import("htmlparser2");
export function marked(): typeof import("marked");
export function sanitizeHtml(): typeof import("sanitize-html");

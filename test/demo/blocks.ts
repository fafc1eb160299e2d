import { visibleText } from "../simulators/slack/blocks.ts";
import { type Html, html, link } from "./html.ts";

const STYLES = { code: "code", bold: "b", italic: "i", strike: "s", underline: "u" };

/** Slack's blocks as its app draws them. */
export function showBlocks(blocks, names: ReadonlyMap<string, string>): Html {
  const words = (node) => visibleText({ blocks: [node] }, (id) => names.get(id) ?? id);
  const children = (node) => node.elements.map(show);
  const barred = (node, inner: Html) => (node.border ? html`<blockquote>${inner}</blockquote>` : inner);

  function show(node): Html {
    switch (node.type) {
      case "rich_text":
        return html`${children(node)}`;
      case "rich_text_section":
      case "context":
        return html`<div class="lines">${children(node)}</div>`;
      case "rich_text_quote":
        return barred(node, html`<blockquote class="lines">${children(node)}</blockquote>`);
      case "rich_text_preformatted":
        return barred(node, html`<pre>${children(node)}</pre>`);
      case "rich_text_list":
        return barred(node, list(node));
      case "link":
        return styled(node, link(node.url, words(node)));
      case "user":
      case "broadcast":
        return styled(node, html`<mark>${words(node)}</mark>`);
      default:
        return styled(node, html`${words(node)}`);
    }
  }

  function list(node): Html {
    const items = children(node).map((item) => html`<li>${item}</li>`);
    let drawn =
      node.style === "ordered" ? html`<ol start="${(node.offset ?? 0) + 1}">${items}</ol>` : html`<ul>${items}</ul>`;
    for (let level = 0; level < node.indent; level++) drawn = html`<div class="indent">${drawn}</div>`;
    return drawn;
  }

  return html`${blocks.map(show)}`;
}

function styled(node, inner: Html): Html {
  const tags = Object.entries(STYLES).filter(([style]) => node.style?.[style]);
  return tags.reduce((wrapped, [, tag]) => html`<${tag}>${wrapped}</${tag}>`, inner);
}

const LARGEST_FILE = 20_000_000;
const AIMS = { reply: "Replying to", thread: "In the thread of", edit: "Editing" };

/** A pane's message box. `leaveUpward` is called for the up arrow at the start of its text. */
export function openComposer(form, { title, user, others }, act, leaveUpward) {
  const find = (selector) => form.querySelector(selector);
  const [box, picker, problem] = ["textarea", "[type=file]", ".problem"].map(find);
  let target;
  let sending = Promise.resolve();

  box.placeholder = `Write as ${user} on ${title}`;
  box.ariaLabel = box.placeholder;

  function showChip(selector, words) {
    find(selector).hidden = !words;
    find(`${selector} span`).textContent = words ?? "";
  }

  function aim(kind, message) {
    if (target?.kind === "edit") box.value = "";
    target = kind && { kind, id: message.id };
    if (kind === "edit") {
      box.value = message.typed;
      detach();
    }
    find(".attach").disabled = kind === "edit";
    showChip(".target", kind && `${AIMS[kind]}: ${message.summary}`);
    box.focus();
  }

  function detach() {
    picker.value = "";
    showChip(".attached");
  }

  /** Shows why the work failed. Resolves to whether it succeeded. */
  async function attempt(work) {
    problem.textContent = "";
    try {
      await work();
      return true;
    } catch (error) {
      problem.textContent = error.message;
      return false;
    }
  }

  async function send(markdown, file, { kind, id } = {}) {
    if (kind === "edit") return act("edit", { id, markdown });
    const placement = kind && { [kind === "reply" ? "replyTo" : "thread"]: id };
    return act("post", { markdown, ...placement, file: file && (await encode(file)) });
  }

  // The box is free for the next message at once, and messages still leave in order.
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const [markdown, file, aimed] = [box.value, picker.files[0], target];
    box.value = "";
    detach();
    aim();
    sending = sending.then(async () => {
      if (!(await attempt(() => send(markdown, file, aimed)))) box.value = markdown + box.value;
    });
  });

  box.addEventListener("keydown", (event) => {
    if (event.isComposing || event.shiftKey) return;
    if (event.key === "Enter") form.requestSubmit();
    else if (event.key === "Escape") aim();
    else if (event.key === "ArrowUp" && box.selectionEnd === 0) leaveUpward();
    else return;
    event.preventDefault();
  });

  find(".target button").addEventListener("click", () => aim());
  find(".attached button").addEventListener("click", () => {
    detach();
    box.focus();
  });
  find(".attach").addEventListener("click", () => picker.click());
  picker.addEventListener("change", () => {
    showChip(".attached", picker.files[0]?.name);
    box.focus();
  });

  for (const button of form.querySelectorAll("[data-wrap]")) {
    button.addEventListener("click", () => {
      const { selectionStart: start, selectionEnd: end } = box;
      const mark = button.dataset.wrap;
      box.setRangeText(mark + box.value.slice(start, end) + mark);
      box.setSelectionRange(start + mark.length, end + mark.length);
      box.focus();
    });
  }

  for (const name of others) {
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: `@${name}` });
    button.addEventListener("click", () => {
      const gap = /\S$/.test(box.value.slice(0, box.selectionStart)) ? " " : "";
      box.setRangeText(`${gap}@${name} `, box.selectionStart, box.selectionEnd, "end");
      box.focus();
    });
    picker.before(button);
  }

  return { aim, attempt, focus: () => box.focus() };
}

async function encode(file) {
  if (file.size > LARGEST_FILE) throw new Error("The demo keeps files in memory, and takes up to 20 MB.");
  const address = await new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result);
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
  return { name: file.name, mimeType: file.type || "application/octet-stream", bytes: address.split(",")[1] ?? "" };
}

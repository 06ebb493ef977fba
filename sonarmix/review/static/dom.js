// Small things that every part of the page uses. Text from the server only ever becomes text nodes, never markup.

export const $ = (selector) => document.querySelector(selector);
export const plural = (count, noun, many = `${noun}s`) => `${count.toLocaleString("en")} ${count === 1 ? noun : many}`;

export function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}
export const span = (text, className = "") => element("span", className, text);

// `kind` is "" for something done, "hint" for a key that did nothing, or "bad".
export function say(text, kind = "") {
  Object.assign($("#message"), { textContent: text, className: kind });
}

// Gives the text, or null unless OK was chosen. With no `maxLength` it asks yes or no, and gives true for yes.
export function ask(question, { maxLength = 0, value = "", ok = "OK" } = {}) {
  const [dialog, input] = [$("#ask"), $("#ask input")];
  $("#ask span").textContent = question;
  $("#ask .yes").textContent = ok;
  Object.assign(input, { value, maxLength, hidden: !maxLength, required: Boolean(maxLength) });
  dialog.showModal();
  // A question about a slip starts on Cancel, so that the same key pressed again does not answer it.
  if (maxLength) input.select();
  else $("#ask-cancel").focus();
  return new Promise((resolve) => {
    // Only submitting the form is a yes: browsers differ in what they leave in `returnValue` after Esc.
    let answer = null;
    $("#ask form").onsubmit = () => void (answer = maxLength ? input.value.trim() || null : true);
    $("#ask-cancel").onclick = () => dialog.close();
    dialog.onclose = () => resolve(answer);
  });
}

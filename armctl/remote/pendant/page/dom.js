// Text reaches the page only as textContent.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text; // A screen reader repeats each change.
}

export const fixed = (value, digits) =>
  (Number(value.toFixed(digits)) + 0).toFixed(digits).replace("-", "−");

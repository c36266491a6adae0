// Making and refreshing elements. Text is only ever set as text, never parsed as HTML.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

function filled(made, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null && value !== false) made.setAttribute(name, value === true ? "" : value);
  }
  made.append(...present(children));
  return made;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// An id, which a narrow screen may break between its parts.
export const breakable = (id) => id.split(/(?<=[/,])|(?=\{)/).map((part) => html("span", { class: "whole" }, part));

// Changes only what differs, so that a refresh keeps a selection, an open list and the focus.
// The focus follows an element's `data-key` if that moves.
export function show(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  patchChildren(parent, html("div", {}, children));
  if (key && document.activeElement.dataset.key !== key) withKey(parent, key)?.focus({ preventScroll: true });
}

export const withKey = (parent, key) =>
  [...parent.querySelectorAll("[data-key]")].find((one) => one.dataset.key === key);

function patchChildren(old, wanted) {
  const children = [...wanted.childNodes];
  children.forEach((child, place) => {
    if (old.childNodes[place]) patch(old.childNodes[place], child);
    else old.append(child);
  });
  while (old.childNodes.length > children.length) old.lastChild.remove();
}

function patch(old, wanted) {
  if (old.isEqualNode(wanted)) return;
  if (old.nodeName !== wanted.nodeName || !old.dataset || old.dataset.key !== wanted.dataset.key) {
    old.replaceWith(wanted);
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !wanted.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, wanted);
}

// `choices` are pairs of a value and its label.
export function showMenu(menu, choices, chosen) {
  show(menu, choices.map(([value, label]) => html("option", { value }, label)));
  if (menu.value !== chosen) menu.value = chosen;
}

// Small helpers for the document. Text only ever enters it as text nodes.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const rgb = (color) => `rgb(${color.join(" ")})`;

export function swatch(color) {
  const made = element("span", { className: "swatch" });
  made.style.background = rgb(color);
  return made;
}

export const radio = (name, value) => document.querySelector(`[name=${name}][value=${value}]`);

export function onRadio(name, handle) {
  for (const input of document.getElementsByName(name)) input.onchange = () => handle(input.value);
}

export function showProblem(error) {
  $("problem-text").textContent = error.message;
  $("problem").hidden = false;
}

export function clearProblem() {
  $("problem").hidden = true;
}

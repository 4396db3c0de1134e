// Small helpers for the document. Text enters it only as text nodes, so a name is never markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Convert "#rrggbb" into [red, green, blue]. */
export const bytesOf = (color) => [1, 3, 5].map((i) => parseInt(color.slice(i, i + 2), 16));

export function swatch(color) {
  const made = element("span", { className: "swatch" });
  made.style.background = color;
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

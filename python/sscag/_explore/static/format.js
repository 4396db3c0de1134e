// Numbers for people.

const short = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

export const counted = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

export function share(part, whole) {
  const percent = (100 * part) / whole;
  return part && percent < 0.1 ? "<0.1%" : `${percent.toFixed(percent > 99.94 ? 0 : 1)}%`;
}

/** A function from a legend entry to its area. One unit serves the whole legend. */
export function areaFormat(entries) {
  if (entries.some(({ area }) => area === null)) {
    const isLarge = entries.some(({ pixels }) => pixels >= 1e4);
    const style = isLarge ? { notation: "compact", maximumSignificantDigits: 3 } : {};
    return ({ pixels }) => `${pixels.toLocaleString("en", style)} px`;
  }
  const total = entries.reduce((sum, { area }) => sum + area, 0);
  const units = [[1e8, 1e6, "km²"], [1e5, 1e4, "ha"], [1, 1, "m²"], [0, 1e-4, "cm²"]];
  const [, size, unit] = units.find(([from]) => total >= from);
  return ({ area }) => `${short(area / size)} ${unit}`;
}

export function fileSize(bytes) {
  return bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${short(bytes / 1e6)} MB`;
}

export function stage([name, fraction]) {
  return `${name[0].toUpperCase()}${name.slice(1)} ${Math.round(100 * fraction)}%`;
}

// Writes numbers and names for people to read.

export const shortNumber = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

export const counted = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

/** Spell a typed name as the server will store it. */
export const tidyName = (name) => name.trim().replace(/\s+/g, " ").normalize();

export function share(part, whole) {
  const percent = (100 * part) / whole;
  return part && percent < 0.1 ? "<0.1%" : `${percent.toFixed(percent > 99.94 ? 0 : 1)}%`;
}

/** Choose the [square metres, name] of the unit that suits a map of this total area. */
export function areaUnit(total) {
  const units = [[1e8, 1e6, "km²"], [1e5, 1e4, "ha"], [1, 1, "m²"], [0, 1e-4, "cm²"]];
  return units.find(([from]) => total >= from).slice(1);
}

/** Make the function that words a legend entry's area, in one unit for the whole legend. */
export function areaFormat(entries) {
  if (entries.some(({ area }) => area === null)) {
    const isLarge = entries.some(({ pixels }) => pixels >= 1e4);
    const style = isLarge ? { notation: "compact", maximumSignificantDigits: 3 } : {};
    return ({ pixels }) => `${pixels.toLocaleString("en", style)} px`;
  }
  const [size, unit] = areaUnit(entries.reduce((sum, { area }) => sum + area, 0));
  return ({ area }) => `${shortNumber(area / size)} ${unit}`;
}

export function fileSize(bytes) {
  return bytes < 1e6 ? `${Math.ceil(bytes / 1e3)} kB` : `${shortNumber(bytes / 1e6)} MB`;
}

export function stageText([name, fraction]) {
  return `${name[0].toUpperCase()}${name.slice(1)} ${Math.round(100 * fraction)}%`;
}

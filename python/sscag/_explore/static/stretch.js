// Contrast stretches, which turn the values of the image's three bands into colours.
//
// A tile holds each band as 16-bit floats, so a band has at most 65,536 different values. A stretch
// is computed from their histogram, and is applied as a lookup table.

const N_CODES = 1 << 16;
const CLIPPED = 0.02; // The share of the pixels that is black, and the share that is white.
// The automatic stretch brightens until these shares of the pixels reach at least these levels.
const LEAST_BRIGHTNESS = [[0.5, 0.2], [0.75, 0.5]];
const MOST_GAIN = 60;

/** The number that each 16-bit code stands for. It is NaN where a pixel has no data. */
const VALUES = Float32Array.from({ length: N_CODES }, (_, code) => {
  const [exponent, fraction] = [(code >> 10) & 31, (code & 1023) / 1024];
  if (exponent === 31) return NaN;
  return (code >> 15 ? -1 : 1) * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction / 2 ** 14);
});

/** The codes of all finite numbers, from the lowest number to the highest. */
const ASCENDING = Uint16Array.from(VALUES.keys())
  .filter((code) => !Number.isNaN(VALUES[code]))
  .sort((a, b) => VALUES[a] - VALUES[b]);

export const emptyHistograms = () => [0, 1, 2].map(() => new Uint32Array(N_CODES));

/** Make the function that paints a tile's codes, or give null if the histograms hold no data. */
export function stretchPainter(histograms, method) {
  const tables = histograms.map((histogram) => lookupTable(histogram, method));
  if (tables.every((table) => !table)) return null;
  const [red, green, blue] = tables.map((table) => table ?? new Uint8ClampedArray(N_CODES));
  return (codes, colors) => {
    const n = colors.length;
    for (let i = 0; i < n; i++) {
      const [r, g, b] = [codes[i], codes[n + i], codes[2 * n + i]];
      const hasNoData = (r & g & b & 0x7c00) === 0x7c00 && Number.isNaN(VALUES[r]);
      colors[i] = hasNoData ? 0 : red[r] | (green[g] << 8) | (blue[b] << 16) | (255 << 24);
    }
  };
}

function lookupTable(histogram, method) {
  let total = 0;
  const cumulative = Uint32Array.from(ASCENDING, (code) => (total += histogram[code]));
  if (!total) return null;
  const table = new Uint8ClampedArray(N_CODES);
  if (method === "equalize") {
    ASCENDING.forEach((code, i) => (table[code] = (255 * (cumulative[i] - histogram[code] / 2)) / total));
    return table;
  }
  const quantile = (share) => {
    const count = Math.max(1, share * total);
    return VALUES[ASCENDING[cumulative.findIndex((sum) => sum >= count)]];
  };
  let [low, high] = [quantile(CLIPPED), quantile(1 - CLIPPED)];
  if (method === "range" || low === high) [low, high] = [quantile(0), quantile(1)];
  const linear = (value) => (low === high ? 0.5 : Math.min(1, Math.max(0, (value - low) / (high - low))));
  // A cloud sets the top of a linear stretch, and so leaves the land black. The curve below is the
  // midtone transfer function of astronomers: it lifts the dark end, and keeps black and white.
  const gainToReach = ([share, level]) => {
    const x = linear(quantile(share));
    return x > 0 ? (level - x) / (x * (1 - level)) : 0;
  };
  const gain = method === "auto" ? Math.min(MOST_GAIN, Math.max(0, ...LEAST_BRIGHTNESS.map(gainToReach))) : 0;
  for (const code of ASCENDING) {
    const x = linear(VALUES[code]);
    table[code] = (255 * x * (1 + gain)) / (1 + gain * x);
  }
  return table;
}

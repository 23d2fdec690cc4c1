// Elements, numbers, times and colours. Text from the site only ever becomes a text node.

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function swatch(colour) {
  const node = element("i", "swatch");
  node.style.background = colour;
  return node;
}

export const theme = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

const TONES = { agreed: "good", waiting: "idle", safe: "bad", offline: "bad" };
export const tone = (health) => (Object.hasOwn(TONES, health) ? TONES[health] : "warning");

const significant = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export function number(value) {
  if (value == null) return "–";
  const format = Math.abs(value) >= 100 ? whole : significant;
  return format.format(Math.abs(value) < 1e-9 ? 0 : value).replace("-", "−");
}

export const power = (kw) => number(kw == null ? null : Math.round(kw * 100) / 100);
export const percent = (share) => (share == null ? "" : `${Math.round(100 * share)} %`);
export const exponent = (value) => (value == null ? "–" : value.toExponential(1).replace("-", "−"));

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

const clocks = new Map();

/** Formats of epoch seconds in a time zone; in UTC if the browser does not know it. */
export function clock(zone) {
  if (!clocks.has(zone)) {
    const format = (options) => {
      const it = new Intl.DateTimeFormat("en-GB", { timeZone: zone, ...options });
      return (time) => (Math.abs(time) < 8e12 ? it.format(1000 * time) : "?");
    };
    try {
      clocks.set(zone, {
        zone,
        full: format({ dateStyle: "medium", timeStyle: "short" }),
        day: format({ day: "numeric", month: "short" }),
        minute: format({ timeStyle: "short" }),
        second: format({ timeStyle: "medium" }),
      });
    } catch {
      clocks.set(zone, clock("UTC"));
    }
  }
  return clocks.get(zone);
}

// In the order of the stack, from the axis outwards: hue, saturation and lightness.
const KINDS = new Map([
  ["load", [218, 16, 52]],
  ["ev", [325, 50, 60]],
  ["generator", [12, 66, 55]],
  ["grid", [232, 55, 62]],
  ["hydro", [208, 72, 48]],
  ["wind", [186, 58, 45]],
  ["solar", [42, 92, 54]],
  ["battery", [264, 52, 60]],
]);
const OTHER = [130, 35, 50];
export const stackOrder = (kind) => [...KINDS.keys(), kind].indexOf(kind);

/** A colour for each name: a hue for its kind, and a shade of its own. */
export function colours(devices) {
  const shades = new Map();
  return new Map(devices.map(({ name, kind }) => {
    const [hue, saturation, lightness] = KINDS.get(kind) ?? OTHER;
    const nth = shades.get(kind) ?? 0;
    shades.set(kind, nth + 1);
    const shift = [0, 15, -14, 25, 7, -7][nth % 6];
    return [name, `hsl(${hue + shift / 3}, ${saturation}%, ${lightness + shift}%)`];
  }));
}

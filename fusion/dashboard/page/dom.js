// Building the page. Text only ever enters it as text nodes.

export const byId = (id) => document.getElementById(id);
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export const pill = (word, kind = word) => element("span", `pill ${kind}`, word);

export const figure = (value, caption) => element("div", "", element("b", "", value), element("span", "", caption));

export const sentence = (text) => text && `${text[0].toUpperCase()}${text.slice(1)}${/[.!?]$/.test(text) ? "" : "."}`;

export function number(value, unit = "", digits = 1, signed = false) {
  if (value === null || value === undefined) return "–";
  const text = Math.abs(value).toFixed(digits);
  return `${Number(text) === 0 ? "" : value < 0 ? "−" : signed ? "+" : ""}${text}${unit && `\u00a0${unit}`}`;
}

export function percent(share) {
  if (share === null || share === undefined) return "–";
  return share < 0.001 ? "<0.1%" : share > 0.999 ? ">99.9%" : `${Number((100 * share).toFixed(1))}%`;
}

export function duration(seconds) {
  if (seconds === null || seconds === undefined) return "never";
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([least]) => seconds >= 2 * least) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}

export const seconds = (time) => Date.parse(time) / 1000;

const TIME = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23", timeZoneName: "short" };
const TODAY = new Intl.DateTimeFormat([], TIME), ANY_DAY = new Intl.DateTimeFormat([], { ...TIME, year: "numeric", month: "short", day: "numeric" });

// In the browser's time zone, which is named. A time that is not of today has its date.
export function clockTime(time) {
  const date = new Date(time);
  return (date.toDateString() === new Date().toDateString() ? TODAY : ANY_DAY).format(date);
}

export const megahertz = (hertz) => `${Number((hertz / 1e6).toFixed(6))}\u00a0MHz`;

export const someOf = (names) => `${names.slice(0, 3).join(", ")}${names.length > 3 ? ` and ${names.length - 3} more` : ""}`;

// The server gives this age to a message that is dated ahead.
export const ago = (seconds) => (seconds >= 1e9 ? "at an unknown time" : `${duration(seconds)} ago`);

export const distance = (metres) => (metres >= 995 ? number(metres / 1000, "km") : number(metres && Math.max(10 * Math.round(metres / 10), 10), "m", 0));

export const compass = (east, north) => ["E", "NE", "N", "NW", "W", "SW", "S", "SE"].at(Math.round((4 / Math.PI) * Math.atan2(north, east)));

// Replaces only the children that differ, so that the others keep their focus and a click on them is not lost.
export function update(parent, children) {
  const old = [...parent.childNodes];
  children.map((child) => (child instanceof Node ? child : new Text(child))).forEach((child, k) => {
    if (!old[k]) parent.append(child);
    else if (child.nodeName === "TR") update(old[k], [...child.childNodes]);
    else if (!child.isEqualNode(old[k])) old[k].replaceWith(child);
  });
  for (const child of old.slice(children.length)) child.remove();
}

export function fillTable(table, columns, rows) {
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  update(table, [line("th", columns), ...rows.map((cells) => line("td", cells))]);
}

// Clears a canvas, and gives a pen that draws in CSS pixels at the screen's own resolution.
export function freshPen(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.lineJoin = "round";
  return { pen, width, height };
}

export function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
}

// One sensor's spectrum against time, with the newest at the top.

import { byId, colour, duration, freshPen, megahertz, number, percent, roundStep, update } from "./dom.js";
import { paintRamp, POWER, shade } from "./layers.js";

const POLL_MS = 500, PATIENCE_MS = 4000;
const MOST_ROWS = 120, FEWEST_ROWS = 30, LEAST_RANGE_DB = 20;
const LEFT = 60, RIGHT = 52, TOP = 8, BOTTOM = 22, STRIP = 36;
const canvas = byId("waterfall"), list = byId("waterfall-sensor");
let feed, watch = null, detector = "mean_db";

export const watchedSensor = () => watch?.sensor;

export function watchSensor(sensor) {
  if (sensor !== watch?.sensor) {
    watch = sensor ? { sensor, cursor: "", rows: [], now_s: 0, answeredAt: Date.now(), refusal: null } : null;
    if (watch) poll(watch);
  }
  list.value = sensor;
  draw();
}

export const revealWaterfall = () => byId("waterfall-card").scrollIntoView({ block: "nearest" });

export function showWaterfall(latest) {
  feed = latest;
  const names = Object.keys(feed.get("fusion/sensors")?.sensors ?? {});
  if (names.length && names.join() !== [...list.options].slice(1).map(({ value }) => value).join()) {
    list.replaceChildren(new Option("No sensor", ""), ...names.map((name) => new Option(name, name)));
    list.value = watch?.sensor ?? "";
  }
  draw();
}

// The server listens to a sensor only while it is asked for it, so a hidden page does not ask.
async function poll(asking) {
  if (asking !== watch) return;
  const query = new URLSearchParams({ sensor: asking.sensor, cursor: asking.cursor });
  const answer = document.hidden ? null
    : await fetch(`spectrum?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) }).then((one) => one.json()).catch(() => null);
  setTimeout(poll, POLL_MS, asking);
  if (answer) asking.refusal = answer.refusal ?? null;
  if (answer?.cursor) {
    const kept = answer.cursor.split("-")[0] === asking.cursor.split("-")[0] ? asking.rows : [];
    Object.assign(asking, answer, { rows: [...kept, ...answer.rows].slice(-MOST_ROWS), answeredAt: Date.now() });
  }
  draw();
}

function draw() {
  const layout = feed.get("fusion/zone"), period = layout?.period_s ?? 1;
  const now = watch && watch.now_s + Math.abs(Date.now() - watch.answeredAt) / 1000;
  const recent = watch?.rows.filter((row) => now - row.end_s < MOST_ROWS * period) ?? [], spectra = recent.filter((row) => row.spectrum);
  // One scale cannot hold both dBFS and dBm.
  const unit = spectra.at(-1)?.unit, rows = spectra.filter((row) => row.unit === unit);
  update(byId("waterfall-note"), [notesOn(rows, spectra, now, period).filter(Boolean).join(" ")]);
  byId("waterfall-plot").hidden = byId("waterfall-legend").hidden = byId("detectors").hidden = !rows.length;
  if (!rows.length) return;

  // Both detectors share a scale, so that switching between them shows what is bursty.
  const levels = rows.flatMap(({ spectrum }) => [...spectrum.mean_db, ...spectrum.peak_db]).sort((a, b) => a - b);
  const low = 5 * Math.floor(levels[Math.floor(0.02 * levels.length)] / 5);
  const scale = { low, high: Math.max(5 * Math.ceil(levels.at(-1) / 5), low + LEAST_RANGE_DB), stops: POWER };
  const bands = rows[0].spectrum.mean_db.length, rate = layout?.sample_rate_hz;
  paintRamp(byId("waterfall-ramp"), POWER);
  update(byId("waterfall-low"), [`≤ ${number(low, unit, 0)}`]);
  update(byId("waterfall-high"), [number(scale.high, unit, 0)]);
  update(byId("waterfall-band"), [`in each band${rate ? ` of ${Number((rate / bands / 1e3).toPrecision(4))} kHz` : ""}`]);
  byId("clipped-key").hidden = !rows.some((row) => row.clipped);

  const { pen, width, height } = freshPen(canvas), [wide, tall] = [width - LEFT - RIGHT, height - TOP - BOTTOM];
  const shown = period * Math.min(FEWEST_ROWS * Math.ceil((now - recent[0].end_s) / period / FEWEST_ROWS + 0.05), MOST_ROWS);
  const down = (age) => TOP + Math.round(tall * Math.min(Math.max(age / shown, 0), 1));
  const across = (share) => LEFT + Math.round(wide * share);
  Object.assign(pen, { fillStyle: colour("page") }).fillRect(LEFT, TOP, wide, tall);
  rows.forEach((row, k) => {
    // Reports jitter, so a row reaches back to the one before it, unless a whole report is missing between them.
    const before = rows[k - 1]?.end_s ?? -Infinity, start = row.end_s - before < row.span_s + period / 2 ? before : row.end_s - row.span_s;
    const top = down(now - row.end_s), depth = Math.max(down(now - start) - top, 1);
    row.spectrum[detector].forEach((level, band) => {
      pen.fillStyle = `rgb(${shade(scale, level)})`;
      pen.fillRect(across(band / bands), top, across((band + 1) / bands) - across(band / bands), depth);
    });
    Object.assign(pen, { fillStyle: colour("line") }).fillRect(width - STRIP, top, STRIP, depth);
    Object.assign(pen, { fillStyle: colour("estimate") }).fillRect(width - STRIP, top, Math.max(STRIP * row.spectrum.heard, 1), depth);
    if (row.clipped) Object.assign(pen, { fillStyle: colour("violation") }).fillRect(LEFT + wide + 3, top, 6, depth);
  });

  Object.assign(pen, { fillStyle: colour("soft"), textAlign: "right", textBaseline: "middle" });
  for (const age of [0, 1, 2, 3].map((third) => (third * shown) / 3)) {
    const [value, per] = age % 60 ? [age, "s"] : [age / 60, "min"];
    pen.fillText(age ? number(-value, per, Number.isInteger(value) ? 0 : 1) : "now", LEFT - 6, down(age));
  }
  pen.fillText("heard", width, height - 7);
  pen.textAlign = "center";
  for (const [share, label] of ticksOf(layout, wide)) {
    pen.fillRect(across(share), TOP + tall, 1, 4);
    pen.fillText(label, Math.min(across(share), width - STRIP - 6 - pen.measureText(label).width / 2), height - 7);
  }
}

// Each is a share of the width, and its label.
function ticksOf(layout, wide) {
  if (!layout?.sample_rate_hz) return layout ? [[0.5, megahertz(layout.center_hz)]] : [];
  const span = layout.sample_rate_hz / 1e6, first = layout.center_hz / 1e6 - span / 2;
  const step = roundStep(span * Math.min(75 / Math.max(wide, 1), 0.4)), digits = Math.max(-Math.floor(Math.log10(step)), 0), ticks = [];
  for (let k = Math.ceil(first / step); k * step <= first + span; k++) {
    ticks.push([(k * step - first) / span, number(k * step, ticks.length ? "" : "MHz", digits)]);
  }
  return ticks;
}

function notesOn(rows, spectra, now, period) {
  if (!watch) return ["Choose a sensor here, in the table or on the map, to see what it hears beside the pilots."];
  if (watch.refusal) return [watch.refusal];
  const { sensor } = watch, last = watch.rows.at(-1), silence = now - (last?.end_s ?? 0);
  if (silence > 3 * period + 2) return [`No report has come from ${sensor} for ${duration(silence)}.`];
  if (!last) return [`Waiting for a report from ${sensor}.`];
  if (!last.spectrum) return [`${sensor} sends no spectrum${rows.length ? " now." : ". Its node is probably an older release; its pilot readings still count."}`];
  return [
    `${sensor} listened to ${percent(last.spectrum.heard).replace(">99.9%", "all")} of the last ${number(last.span_s, "s")}. The pilots are taken out.`,
    last.unit === "dBFS" && "It is not calibrated, so levels are relative to its full scale.",
    rows.length < spectra.length && "Rows in its earlier unit are left out.",
    last.late_s !== null && `Its reports are dated ${duration(Math.abs(last.late_s))} ${last.late_s > 0 ? "ago" : "ahead"}, and are drawn as they arrive.`,
  ];
}

list.addEventListener("change", () => {
  watchSensor(list.value);
  revealWaterfall();
});
byId("detectors").addEventListener("click", ({ target }) => {
  detector = target.value ?? detector;
  for (const button of byId("detectors").children) button.setAttribute("aria-pressed", button.value === detector);
  draw();
});

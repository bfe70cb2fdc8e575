// The banner: the worst of the limits' state, operators' stops and serious alerts.

import { activeAlerts, sinceOf } from "./alerts.js";
import { byId, duration, element, megahertz, number, percent, sentence, someOf, update } from "./dom.js";
import { limitsOf } from "./limits.js";

const MOST_ALERTS = 2;
const VERDICTS = { ok: "Within limits", warning: "Near a limit", violation: "Over a limit", unknown: "Unknown" };
// The banner takes its colour and its heading from the first of these that applies.
const GRAVITY = ["violation", "on_air", "unknown", "serious", "unconfirmed", "warning", "confirmed", "ok"];
const STOPS = {
  on_air: ["Stopped, but still on the air", "still heard by the sensors"],
  unconfirmed: ["Stop not confirmed", "may still be on the air"],
  confirmed: ["Stopped by an operator", "reported off"],
};

// `trouble` is a heading and its explanation, if the page is out of date.
export function showBanner(feed, trouble) {
  const summary = feed.get("fusion/summary"), layout = feed.get("fusion/zone");
  const limits = trouble ? {} : withUnknownLimits(feed, summary);
  const { state, verdict, explanation, notices } = trouble ? staleView(feed, trouble) : currentView(feed, limits);
  const sensors = Object.keys(feed.get("fusion/sensors")?.sensors ?? {}).length;
  const texts = {
    verdict,
    explanation,
    margin: number(limits.margin_db, "dB", 1, true),
    "margin-place": `smallest margin${limits.place ? `, at ${limits.place}` : ""}`,
    "sensor-count": trouble ? "–" : `${summary.sensors} of ${sensors}`,
    frequency: layout ? megahertz(layout.center_hz) : "–",
    bandwidth: layout?.sample_rate_hz ? `${megahertz(layout.sample_rate_hz)} wide` : "channel",
    "zone-name": layout?.name ?? "–",
    updated: summary ? `updated ${duration(feed.age("fusion/summary"))} ago` : "",
  };
  for (const [id, text] of Object.entries(texts)) update(byId(id), [text]);
  update(byId("notices"), notices.map(([lead, text]) => element("li", "", element("b", "", lead), ` ${text}`)));
  byId("banner").dataset.state = state;
  document.body.classList.toggle("stale", Boolean(trouble));
  document.title = `${verdict} · ${layout?.name ?? "rdz"}`;
}

function staleView(feed, [heading, why]) {
  const stopped = stopsOf(feed).map(({ name }) => name);
  return {
    state: "stale",
    verdict: `Stale: ${heading.toLowerCase()}`,
    explanation: `${why} Nothing below is current.`,
    notices: stopped.length ? [["When last heard,", `an operator had stopped ${someOf(stopped)}.`]] : [],
  };
}

function currentView(feed, limits) {
  const stops = stopsOf(feed), [ofLimits, details] = describe(feed, limits);
  // The explanation already gives the leak at the worst place.
  const isExplained = ({ kind, place }) => kind === "leakage" && limits.state === "violation" && place === limits.place;
  const serious = activeAlerts(feed).filter((alert) => alert.level > 1 && !isExplained(alert));
  const present = [limits.state, ...stops.map(({ stop }) => stop), serious.length && "serious"];
  const state = GRAVITY.find((one) => present.includes(one)), more = serious.length - MOST_ALERTS;
  const ofAlerts = serious.length > 1 ? `${serious.length} serious alerts` : "Serious alert";
  const estimate = limits.state === "unknown" ? "" : limitsOf(feed).length ? `As estimated: ${ofLimits.toLowerCase()}.` : `${ofLimits}.`;
  return {
    state,
    verdict: state === limits.state ? ofLimits : STOPS[state]?.[0] ?? ofAlerts,
    explanation: [state !== limits.state && estimate, details].filter(Boolean).join(" "),
    notices: [
      ...Object.keys(STOPS).flatMap((stop) => stopNotice(stop, stops.filter((one) => one.stop === stop))),
      ...serious.slice(0, MOST_ALERTS).map((alert) => [`Since ${sinceOf(alert)}:`, alert.text]),
      ...(more > 0 ? [[`${more} more`, "in the list of alerts."]] : []),
    ],
  };
}

// An older fusion gives no `stop`, and then only the transmitter's own word is known.
function stopsOf(feed) {
  return Object.entries(feed.get("fusion/transmitters")?.transmitters ?? {})
    .filter(([, { permit }]) => permit.by_operator)
    .map(([name, one]) => ({ ...one, name, stop: one.stop ?? (one.power_dbm === null ? "confirmed" : "unconfirmed") }));
}

function stopNotice(stop, stopped) {
  if (!stopped.length) return [];
  const names = stopped.map(({ name }) => name), off = stopped.filter((one) => one.power_dbm === null).map(({ name }) => name);
  const reasons = new Set(stopped.map(({ permit }) => sentence(permit.reason)));
  const known = {
    on_air: off.length && `Yet ${someOf(off)} reported off.`,
    unconfirmed: "Fusion has had no word of a switch-off.",
    confirmed: stopped.some((one) => one.heard_by === null) && "No sensor confirms that.",
  }[stop];
  const reason = reasons.size === 1 ? [...reasons][0] : "Stopped by an operator, for several reasons.";
  return [[`${someOf(names)}: ${STOPS[stop][1]}.`, [known, reason].filter(Boolean).join(" ")]];
}

// The summary's margin is the least of those that are known. Beside an unknown limit, only a breach may be quoted.
function withUnknownLimits(feed, summary) {
  const unknown = limitsOf(feed).filter(({ estimate }) => estimate.state === "unknown");
  if (!unknown.length && summary.state !== "unknown") return summary;
  const where = unknown.length && `The limit cannot be shown as kept at ${someOf(unknown.map(({ name }) => name))}.`;
  const reason = [where, sentence(unknown[0]?.estimate.reason ?? summary.reason)].filter(Boolean).join(" ");
  if (summary.state !== "violation") return { state: "unknown", reason };
  return summary.margin_db < 0 ? { ...summary, reason } : { state: "violation", reason };
}

function describe(feed, { state, place, reason }) {
  const limits = limitsOf(feed), worst = limits.find(({ name }) => name === place)?.estimate;
  const [source, share] = Object.entries(worst?.shares ?? {}).sort((a, b) => b[1] - a[1])[0] ?? [];
  const figures = source && `The chance that ${place} is over its limit is ${percent(worst.p_exceed)}; ${percent(worst.risk)} is allowed. ${source} gives the most there, ${percent(share)}.`;
  const lately = state === "violation" && worst?.margin_db > 0 && "The leak has just ended.";
  return [state === "ok" && !limits.length ? "No limit is set" : VERDICTS[state], [lately, figures, sentence(reason)].filter(Boolean).join(" ")];
}

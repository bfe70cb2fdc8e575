// The alerts that are active, and those that have cleared most recently.

import { byId, clockTime, duration, element, pill, seconds, update } from "./dom.js";

const MOST_ALERTS = 50;

export const sinceOf = (alert) => clockTime(alert.since);

// A cause raises one alert, which must not be buried under the many that its effects raise at the sensors.
export function activeAlerts(feed) {
  const alerts = feed.under("alert/"), counts = new Map();
  for (const { kind } of alerts) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  return alerts.sort((a, b) => b.level - a.level || counts.get(a.kind) - counts.get(b.kind) || b.since.localeCompare(a.since));
}

export function showAlerts(feed) {
  // Both ends of a span are by fusion's clock, so a wrong clock in the browser does not change it.
  const now = feed.get("fusion/summary")?.time, alerts = activeAlerts(feed);
  const span = (from, to) => (to && to >= from ? `, for ${duration(seconds(to) - seconds(from))}` : "");
  const item = (alert, kind, when) => element("li", "", pill(alert.kind, kind), element("small", "", when), element("p", "", alert.text));
  const items = alerts.slice(0, MOST_ALERTS).map((one) => item(one, one.level > 1 ? "violation" : "warning", `since ${sinceOf(one)}${span(one.since, now)}`));
  const rest = alerts.length - items.length;
  update(byId("alerts"), [...items, ...(rest || !items.length ? [element("li", "soft", rest ? `${rest} more` : "None.")] : [])]);

  const cleared = feed.get("fusion/trend")?.cleared_alerts ?? [];
  byId("cleared").hidden = !cleared.length;
  update(byId("cleared-alerts"), cleared.map((one) => item(one, "cleared", `${sinceOf(one)} to ${clockTime(one.time)}${span(one.since, one.time)}`)));
}

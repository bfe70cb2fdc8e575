// A card for each limit, and the profile along the boundary.

import { drawChart } from "./chart.js";
import { byId, compass, element, figure, number, percent, pill, seconds, sentence } from "./dom.js";

const SHARE_COLOURS = ["#56b4e9", "#e69f00", "#cc79a7", "#f0e442", "#0072b2", "#9aa8b9"];
const BASES = { measured: "measured", terrain: "terrain", vouched: "vouched for", free_space: "free space" };
const seen = new Map();

export function limitsOf(feed) {
  const limits = Object.keys(feed.get("fusion/zone")?.receivers ?? {}).map((name) => [name, `receiver/${name}`]);
  return [...limits, ["boundary", "boundary"]]
    .map(([name, topic]) => ({ name, estimate: feed.get(topic), age: feed.age(topic) }))
    .filter(({ estimate }) => estimate);
}

export function showLimits(feed) {
  const sources = Object.keys(feed.get("fusion/transmitters")?.transmitters ?? {});
  const cards = limitsOf(feed).map(({ name, estimate }) => ({ name, estimate, canvas: document.createElement("canvas") }));
  byId("receivers").replaceChildren(...cards.map((one) => cardOf(one, sources)));
  for (const { name, estimate, canvas } of cards) {
    const points = historyOf(name, estimate, feed);
    const from = Math.min(points.find((point) => point[1] !== null)?.[0] ?? 0, -60);
    drawChart(canvas, {
      points: points.filter(([x]) => x >= from),
      from,
      to: 0,
      steps: [15, 30, 60, 120, 300, 600, 900, 1800],
      label: (x) => (x === 0 ? "now" : x % 60 ? number(x, "s", 0) : number(x / 60, "min", 0)),
      limit: estimate.limit_dbm,
    });
  }
}

function cardOf({ name, estimate, canvas }, sources) {
  const shares = Object.entries(estimate.shares).sort((a, b) => b[1] - a[1]);
  const swatch = (className, [source, share]) => {
    const made = element("i", className);
    Object.assign(made.style, { background: SHARE_COLOURS.at(sources.indexOf(source) % SHARE_COLOURS.length), flex: share });
    return made;
  };
  const keys = shares.slice(0, 6).map((one) => element("span", "", swatch("mark", one), `${one[0]} ${percent(one[1])}`));
  const state = estimate.protected ? pill(estimate.state) : pill("outside its hours", "");
  return element(
    "section", "",
    element("div", "heading", element("h2", "", name), state),
    ...(estimate.state === "unknown" ? [element("p", "reason", sentence(estimate.reason) || "Fusion gives no reason.")] : []),
    element(
      "div", "numbers",
      figure(number(estimate.power_dbm, "dBm"), "estimate"),
      figure(number(estimate.upper_dbm, "dBm"), `${percent(1 - estimate.risk)} sure it is under`),
      figure(number(estimate.limit_dbm, "dBm"), "limit"),
      figure(percent(estimate.p_exceed), "chance over"),
    ),
    element("div", "plot", canvas),
    element("div", "shares", ...shares.map((one) => swatch("", one))),
    element("div", "legend", ...keys),
    ...(estimate.basis ? [basisOf(estimate)] : []),
  );
}

function basisOf({ basis, basis_cost_db: cost, basis_note: note }) {
  const price = Number.isFinite(cost) ? `, which costs ${number(cost, "dB")}` : "";
  return element("p", "basis", element("b", "", `Basis: ${BASES[basis] ?? basis}${price}.`), ` ${note ?? ""}`);
}

// Fusion's trend, and for the last minutes the finer figures that this page has seen itself.
function historyOf(name, estimate, feed) {
  const now = seconds(estimate.time), trend = feed.get("fusion/trend"), series = trend?.limits[name];
  const own = (seen.get(name) ?? []).filter(([time]) => time > now - 300 && time < now);
  // What the page missed, the trend has.
  if (own.length && now - own.at(-1)[0] > 2 + 3 * feed.get("fusion/zone").period_s) own.length = 0;
  seen.set(name, [...own, [now, estimate.power_dbm, estimate.upper_dbm]]);
  const fine = seen.get(name), step = trend?.step_s ?? 1;
  // The step in which the page's own figures begin comes from one of the two, or its peak would show twice.
  const next = Math.ceil(fine[0][0] / step) * step, seam = series && seconds(trend.time) >= next ? next : next - step;
  const coarse = (series?.power_dbm ?? []).map((power, k) => [seconds(trend.start) + (k + 0.5) * step, power, series.upper_dbm[k]]);
  return [...coarse.filter(([time]) => time < seam), ...fine.filter(([time]) => time >= seam)].map(
    ([time, power, upper]) => [Math.min(time - now, 0), power, power, upper],
  );
}

// Where a point of the boundary lies, seen from the zone's middle.
function bearingAt({ x, y, distance_m }, along) {
  const k = Math.round(along / distance_m[1]) % x.length, mean = (values) => values.reduce((a, b) => a + b) / values.length;
  return compass(x[k] - mean(x), y[k] - mean(y));
}

export function showProfile(feed) {
  const profile = feed.get("fusion/boundary");
  if (!profile) return;
  const sensors = Object.values(feed.get("fusion/sensors")?.sensors ?? {});
  byId("band-text").textContent = `${percent(1 - 2 * profile.risk)} interval`;
  byId("profile-limit").hidden = profile.limit_dbm === null;
  drawChart(byId("profile"), {
    points: profile.power_dbm.map((power, k) => [profile.distance_m[k], power, profile.lower_dbm[k], profile.upper_dbm[k]]),
    from: 0,
    to: profile.distance_m.at(-1) + profile.distance_m[1],
    label: (x) => `${x} m ${bearingAt(profile, x)}`,
    limit: profile.limit_dbm,
    readings: sensors.filter((one) => one.along_m !== null && one.power_dbm !== null).map((one) => [one.along_m, one.power_dbm]),
  });
}

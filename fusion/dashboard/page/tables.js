// Transmitters, sensors and the model.

import { byId, duration, element, fillTable, megahertz, number, pill } from "./dom.js";
import { revealWaterfall, watchSensor } from "./waterfall.js";

const GRAVITY = ["fault", "silent", "warning", "ok"];
const PARAMETERS = [
  ["validated_rmse_db", "Cross-validated error", "dB", 1],
  ["exponent", "Path-loss exponent", "", 2],
  ["sigma_db", "Shadowing", "dB", 1],
  ["correlation_distance_m", "Correlation distance", "m", 0],
  ["a", "Shared by direction (A)", "", 2],
  ["b", "Shared by all (B)", "", 2],
  ["uncorrelated_db", "Uncorrelated variation", "dB", 1],
  ["links", "Links", "", 0],
];

export function showTransmitters(feed) {
  const rows = Object.entries(feed.get("fusion/transmitters")?.transmitters ?? {}).map(([name, { permit, ...one }]) => [
    name,
    one.power_dbm === null ? "off" : element("div", "", number(one.power_dbm, "dBm"), element("small", "", megahertz(one.center_hz))),
    element("span", "", pill(permit.action), permit.max_power_dbm === null ? "" : ` ${number(permit.max_power_dbm, "dBm")}`),
    [permit.action === "move" && `to ${megahertz(permit.center_hz)}`, one.advisory && "advisory", permit.reason].filter(Boolean).join("; "),
  ]);
  fillTable(byId("transmitters"), ["Id", "Declared", "Permit", "Why"], rows);
}

export function showSensors(feed) {
  const sensors = Object.entries(feed.get("fusion/sensors")?.sensors ?? {});
  const calibration = ({ unit, calibration_age_days: days }) =>
    unit === null ? "–" : unit !== "dBm" ? "none" : days === null ? "undated" : `${days} days old`;
  const rows = sensors.sort(([, a], [, b]) => GRAVITY.indexOf(a.state) - GRAVITY.indexOf(b.state)).map(([name, one]) => [
    element("button", "link", name),
    element("div", "", pill(one.state), ...(one.note ? [element("p", "note", one.note)] : [])),
    duration(one.age_s),
    number(one.noise_db, one.unit),
    one.unit === null ? "–" : one.clipped ? "yes" : "no",
    number(one.backlog, "", 0),
    calibration(one),
    one.gain_error_db === null ? "–" : `${number(one.gain_error_db, "", 0, true)} ± ${number(2 * one.gain_sigma_db, "dB", 0)}`,
  ]);
  fillTable(byId("sensors"), ["Id", "State", "Age", "Noise", "Clipping", "Backlog", "Calibration", "Gain error, ± 2σ"], rows);
}

export function showModel(feed) {
  const model = feed.get("fusion/model") ?? {};
  const known = PARAMETERS.filter(([key]) => typeof model[key] === "number");
  const rows = [
    ["Method", model.method ?? "–"],
    ["Fit", { ok: "current", stale: "failed; the last good one is in use" }[model.state] ?? "none"],
    ...known.map(([key, name, unit, digits]) => [name, number(model[key], unit, digits)]),
  ];
  byId("model").replaceChildren(...rows.map(([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value))));
}

byId("sensors").addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  watchSensor(target.textContent);
  revealWaterfall();
});

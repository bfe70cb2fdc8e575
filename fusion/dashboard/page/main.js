// Asks the server what is new, and keeps the banner true even when it does not answer.

import { showAlerts } from "./alerts.js";
import { showBanner } from "./banner.js";
import { showControls } from "./controls.js";
import { showLimits, showProfile } from "./limits.js";
import { showMap } from "./map.js";
import { showPower } from "./power.js";
import { showStranger } from "./stranger.js";
import { showModel, showSensors, showTransmitters } from "./tables.js";
import { showWaterfall } from "./waterfall.js";

const POLL_MS = 500, PATIENCE_MS = 4000;
const PANELS = [
  [/^(alert|fusion\/(summary|trend))/, showAlerts],
  [/^(receiver|boundary|fusion\/(zone|trend))/, showLimits],
  [/^fusion\/(boundary|sensors)/, showProfile],
  [/^fusion\/transmitters/, showTransmitters],
  [/^fusion\/sensors/, showSensors],
  [/^fusion\/model/, showModel],
  [/^fusion\/(sensors|transmitters)/, showControls],
  [/^fusion\/(zone|sensors)/, showWaterfall],
];

const messages = new Map();
let state = { cursor: "", ages_s: {} }, answeredAt = -Infinity;
const feed = {
  get: (topic) => messages.get(topic),
  age: (topic) => state.ages_s[topic] + Math.abs(Date.now() - answeredAt) / 1000,
  // The broker keeps a message for ever, even when a fusion that no longer sends it is running.
  current: (topic) => (feed.age(topic) <= 5 * (feed.get("fusion/zone")?.period_s ?? 1) + 2 ? feed.get(topic) : undefined),
  under: (prefix) => [...messages].filter(([topic]) => topic.startsWith(prefix)).map(([, message]) => message),
};

function refreshBanner() {
  const isCutOff = Math.abs(Date.now() - answeredAt) > PATIENCE_MS;
  showBanner(feed, isCutOff ? ["Dashboard lost", "This page cannot reach its server."] : state.trouble);
}

function show(changed) {
  refreshBanner();
  for (const [topics, panel] of PANELS) if (changed.some((topic) => topics.test(topic))) panel(feed);
  // These go out of date without any message.
  showPower(feed);
  showStranger(feed);
  showMap(feed, changed.includes("fusion/map"));
}

async function poll() {
  const askedAt = Date.now();
  setTimeout(refreshBanner, PATIENCE_MS + POLL_MS);
  try {
    const answer = await fetch(`state?${state.cursor}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    state = await answer.json();
  } catch {
    return refreshBanner();
  } finally {
    setTimeout(poll, POLL_MS);
  }
  const isFirst = answeredAt === -Infinity;
  answeredAt = askedAt;
  Object.assign(feed, { tiles: state.tiles, controls: state.controls });
  const gone = [...messages.keys()].filter((topic) => !(topic in state.ages_s));
  for (const topic of gone) messages.delete(topic);
  for (const [topic, message] of Object.entries(state.messages)) messages.set(topic, message);
  show([...gone, ...Object.keys(state.messages), ...(isFirst ? ["alert", "fusion/map"] : [])]);
}

addEventListener("resize", () => show(["receiver", "fusion/boundary", "fusion/zone"]));
document.addEventListener("visibilitychange", refreshBanner);
poll();

// Asks the server for the site's state, again and again, and shows it.

import { Chart } from "./chart.js";
import { clock, colours, duration, element, exponent, number, percent, power, stackOrder, swatch, theme, tone } from "./format.js";
import { drawGraph } from "./graph.js";

const POLL_MS = 700;
const PATIENCE_MS = 5000;
const LEAST_GAP = 1e-10; // a logarithmic axis has no zero

const $ = (id) => document.getElementById(id);
const fromZero = { range: (_, low, high) => [Math.min(1.1 * low, 0), 1.15 * Math.max(high, 0) || 1] };
const charts = {
  dispatch: new Chart("dispatch", { stacked: true, legend: true, format: power }),
  charge: new Chart("charge", { smooth: true, legend: true, format: percent, tick: (v) => number(100 * v), scale: { range: [0, 1] } }),
  price: new Chart("price", { area: true, scale: fromZero }),
  voltage: new Chart("voltage", {
    legend: true,
    format: (v) => v?.toFixed(4) ?? "–",
    tick: (v) => v.toFixed(2),
    scale: { range: (_, low, high) => [Math.min(low - 0.005, 0.94), Math.max(high + 0.005, 1.06)] },
  }),
  gap: new Chart("gap", {
    format: exponent,
    tick: (v) => v.toExponential(0).replace("-", "−"),
    scale: { distr: 3, range: (_, low, high) => [LEAST_GAP, Math.max(10 * high, 1e-2)] },
    axis: { splits: () => [1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1], filter: (_, ticks) => ticks },
  }),
  iterations: new Chart("iterations", { area: true, scale: fromZero }),
  seconds: new Chart("seconds", { area: true, scale: fromZero }),
};

function showCondition(level, word, text) {
  Object.assign($("pulse"), { className: `pill ${level}`, textContent: word });
  Object.assign($("banner"), { className: level, hidden: !text });
  if ($("banner").textContent !== (text ?? "")) $("banner").textContent = text ?? "";
  document.body.classList.toggle("outdated", level !== "good");
}

function judge({ connected, site }) {
  const age = site?.age_s == null ? "" : ` The newest data are ${duration(site.age_s)} old.`;
  if (!connected) showCondition("bad", "no broker", `Stale: the dashboard has no connection to the broker.${age}`);
  else if (!site?.devices.length) showCondition("idle", "waiting", "Connected to the broker. No agent has been heard yet.");
  else if (site.devices.every((it) => it.health === "offline")) showCondition("bad", "stopped", `Stale: every agent is offline.${age}`);
  else if (site.stale) showCondition("warning", "stale", `Stale: no agent has reported on time.${age}`);
  else showCondition("good", "live");
}

function tile(id, value, note, level = "") {
  const node = $(`tile-${id}`);
  node.className = level;
  node.querySelector("b").textContent = value;
  node.querySelector("p").textContent = note;
}

function showTiles(site) {
  const { devices, currency } = site;
  const current = devices.filter((it) => !["offline", "stale", "waiting"].includes(it.health));
  const total = (...kinds) => current.filter((it) => kinds.includes(it.kind)).reduce((sum, it) => sum + it.power_kw, 0);
  const unwell = devices.map((it) => it.health).filter((health) => health !== "agreed");
  const counts = [...new Set(unwell)].map((health) => `${unwell.filter((it) => it === health).length} ${health}`);
  const worst = ["bad", "warning", "idle"].find((level) => unwell.some((it) => tone(it) === level));
  tile("agents", `${devices.length - unwell.length} of ${devices.length}`, counts.join(", ") || "on the agreed plan", worst ?? "good");
  tile("demand", current.length ? `${power(-total("load", "ev"))} kW` : "–", `${power(total("solar", "wind", "hydro"))} kW from renewables`);
  tile("price", number(site.price), `${currency} per kWh`);
  const stores = current.filter((it) => it.soc != null);
  const capacity = stores.reduce((sum, it) => sum + (it.capacity_kwh ?? 1), 0);
  const stored = stores.reduce((sum, it) => sum + it.soc * (it.capacity_kwh ?? 1), 0);
  const flow = total("battery");
  const doing = power(flow) === "0" ? "at rest" : `${flow > 0 ? "discharging" : "charging"} at ${power(Math.abs(flow))} kW`;
  tile("charge", stores.length ? percent(stored / capacity) : "–", stores.length ? doing : "no store is reporting");
  const cost = site.cost == null ? "" : `the plan costs ${number(site.cost)} ${currency}`;
  tile("gap", exponent(site.gap), site.supervisor ? cost : "the supervisor is offline");
  if (["optimal", "feasible"].includes(site.status)) tile("step", `${number(site.seconds)} s`, `${site.iterations} iterations, ${site.status}`);
  else tile("step", site.status ? "no plan" : "–", site.status?.replace("_", " ") ?? "", site.status ? "bad" : "");
}

function showCharts(site, palette) {
  const { series } = site;
  const axis = { time: series.time, now: site.time, clock: clock(site.timezone) };
  const past = { ...axis, time: axis.time.slice(0, axis.time.indexOf(site.time) + 2) };
  const line = (name, values, colour = theme("accent")) => ({ name, colour, values });
  const soFar = (...given) => {
    const it = line(...given);
    return { ...it, values: it.values.slice(0, past.time.length) };
  };
  const coloured = (it) => ({ ...it, colour: palette.get(it.name) ?? theme("accent") });
  const bands = [...series.power_kw].sort((a, b) => stackOrder(a.kind) - stackOrder(b.kind));
  charts.dispatch.show(axis, bands.map(coloured));
  charts.charge.show(axis, series.soc.map(coloured), "No device reports a state of charge.");
  charts.price.show(axis, [line("price", series.price)]);
  charts.voltage.show(
    past,
    [soFar("highest", series.highest_pu, theme("warning")), soFar("lowest", series.lowest_pu)],
    "No voltages: the site has no network model, and no device measures one.",
  );
  const gaps = series.gap.map((gap) => (gap == null ? null : Math.max(gap, LEAST_GAP)));
  charts.gap.show(past, [soFar("gap", gaps, theme("good"))], "The supervisor has compared no plan yet.");
  charts.iterations.show(past, [soFar("iterations", series.iterations)]);
  charts.seconds.show(past, [soFar("seconds", series.seconds)]);

  $("price-unit").textContent = `${site.currency} per kWh`;
  const buses = [...site.voltage_pu].sort((a, b) => a[1] - b[1]).map(([bus, pu]) => `${pu.toFixed(3)} at ${bus}`);
  $("voltage-now").textContent = buses.length ? `pu; ${[...new Set([buses[0], buses.at(-1)])].join(" to ")}` : "per unit";
}

function deviceRow(device, palette) {
  const { name, health } = device;
  const cautions = device.warnings.map((text) => element("div", "caution", text));
  const row = element(
    "tr",
    ["offline", "stale"].includes(health) ? health : "",
    element("td", "", swatch(palette.get(name)), name, ...cautions),
    element("td", "", element("span", `pill ${tone(health)}`, health), device.shadow ? element("span", "pill idle", "shadow") : ""),
    element("td", "number", power(device.power_kw)),
    element("td", "number roomy", power(device.setpoint_kw)),
    element("td", "number", percent(device.soc)),
    element("td", "roomy muted", device.kind + (device.forms_grid ? ", forms the grid" : "")),
    element("td", "roomy muted", device.host ? `${device.host}, pid ${device.pid}` : ""),
    element("td", "number roomy muted", device.age_s == null ? "never" : `${duration(device.age_s)} ago`),
  );
  Object.assign(row.dataset, { name, health });
  return row;
}

function eventRow({ at, level, subject, text }, times) {
  const recent = Date.now() / 1000 - at < 86400;
  const time = element("time", "", recent ? times.second(at) : times.day(at));
  return element("li", level, time, element("span", "", element("b", "", subject), ` ${text}`));
}

function show(state) {
  judge(state);
  const { site, sites } = state;
  if (!site) return;
  const times = clock(site.timezone);
  document.title = `${site.name} · gridflock`;
  $("name").textContent = site.name;
  $("clock").textContent = site.time == null ? "" : `${times.full(site.time)} ${times.zone}${site.simulated ? ", simulated" : ""}`;
  $("sites").hidden = sites.length < 2;
  if (String([...$("sites").options].map((it) => it.value)) !== String(sites)) {
    $("sites").replaceChildren(...sites.map((name) => new Option(name, name, false, name === site.name)));
  }
  const named = new Set(site.devices.map((it) => it.name));
  const palette = new Map([...colours(site.series.power_kw.filter((it) => !named.has(it.name))), ...colours(site.devices)]);
  showTiles(site);
  $("devices").replaceChildren(...site.devices.map((device) => deviceRow(device, palette)));
  $("events").replaceChildren(...site.events.map((event) => eventRow(event, times)));
  drawGraph($("graph"), site.devices, palette);
  showCharts(site, palette);
}

const asked = new URLSearchParams(location.search);
let answeredAt = Date.now();

async function refresh() {
  let state;
  try {
    const response = await fetch(`api/state?${asked}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    state = await response.json();
  } catch {
    const since = duration((Date.now() - answeredAt) / 1000);
    return showCondition("bad", "disconnected", `Stale: the dashboard last answered ${since} ago. Its run may have ended.`);
  }
  answeredAt = Date.now();
  show(state);
}

async function poll() {
  try {
    await refresh();
  } finally {
    setTimeout(poll, document.hidden ? 10 * POLL_MS : POLL_MS);
  }
}

for (const [id, key] of [["sites", "site"], ["hours", "hours"]]) {
  if (asked.has(key)) $(id).value = asked.get(key);
  $(id).addEventListener("change", () => {
    asked.set(key, $(id).value);
    history.replaceState(null, "", `?${asked}`);
    refresh();
  });
}
document.addEventListener("visibilitychange", refresh);
poll();

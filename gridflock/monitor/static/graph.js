// The agents and their links, as SVG.

import { power, tone } from "./format.js";

const MOST_LABELLED = 24;
const MOST_LAID_OUT = 200;
let layout = { key: null, places: [] };

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function drawGraph(svg, devices, colours) {
  const index = new Map(devices.map((device, i) => [device.name, i]));
  const pairs = devices.flatMap((device, i) =>
    device.neighbours.filter((name) => index.has(name)).map((name) => [i, index.get(name)].sort((a, b) => a - b)));
  const links = [...new Map(pairs.map((pair) => [String(pair), pair])).values()];
  const key = JSON.stringify([devices.length, links]);
  if (key !== layout.key) layout = { key, places: arrange(devices.length, links) };

  const { width, height } = svg.getBoundingClientRect();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const labelled = devices.length <= MOST_LABELLED;
  const radius = labelled ? 11 : Math.max(3, 50 / Math.sqrt(devices.length));
  const at = layout.places.map(([x, y]) => [42 + x * (width - 84), 16 + y * (height - 60)]);
  const lines = (devices.length <= MOST_LAID_OUT ? links : []).map(([a, b]) => {
    const down = [a, b].some((i) => devices[i].health === "offline");
    const [[x1, y1], [x2, y2]] = [at[a], at[b]];
    return shape("line", { x1, y1, x2, y2, class: down ? "down" : "" });
  });
  const nodes = devices.map((device, i) => {
    const { name, health } = device;
    const mark = (r, more) => shape("rect", { x: -r, y: -r, width: 2 * r, height: 2 * r, rx: device.forms_grid ? r / 4 : r, ...more });
    const node = shape(
      "g",
      { class: `${tone(health)} ${["offline", "stale"].includes(health) ? health : ""}`, transform: `translate(${at[i]})` },
      shape("title", {}, `${name}: ${health}`),
      mark(radius, { class: "ring" }),
      mark(0.6 * radius, { class: "core", fill: colours.get(name) }),
    );
    if (labelled || (health !== "agreed" && devices.length <= MOST_LAID_OUT)) {
      node.append(
        shape("text", { y: radius + 14 }, name.length > 14 ? `${name.slice(0, 13)}…` : name),
        shape("text", { y: radius + 27, class: "note" }, health === "agreed" ? `${power(device.power_kw)} kW` : health),
      );
    }
    return node;
  });
  svg.replaceChildren(...lines, ...nodes);
}

/** Places in the unit square, as far apart as they are in hops, by stress descent. */
function arrange(count, links) {
  const range = [...Array(count).keys()];
  if (count > MOST_LAID_OUT || !links.length) {
    const side = Math.ceil(Math.sqrt(count));
    return normalised(range.map((i) => [i % side, Math.floor(i / side)]));
  }
  const hops = hopCounts(range, links);
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const attempts = Array.from({ length: count <= MOST_LABELLED ? 40 : 1 }, () => {
    const places = range.map(() => [random(), random()]);
    for (let rate = count ** 2; rate > 0.01; rate *= 0.85) {
      for (const i of range) for (let j = 0; j < i; j++) relax(places[i], places[j], hops[i][j], rate);
    }
    return normalised(places);
  });
  // Of equally fair pictures, the one that leaves most room for the labels.
  const room = (places) => Math.min(...places.flatMap(([x, y], i) =>
    places.slice(0, i).map(([u, v]) => Math.max(Math.abs(x - u), 1.4 * Math.abs(y - v)))));
  return attempts.reduce((best, places) => (room(places) > room(best) ? places : best));
}

function relax(p, q, wanted, rate) {
  const [dx, dy] = [p[0] - q[0], p[1] - q[1]];
  const distance = Math.hypot(dx, dy) || 1e-6;
  const pull = (Math.min(rate / wanted ** 2, 1) * (distance - wanted)) / (2 * distance);
  p[0] -= pull * dx; p[1] -= pull * dy;
  q[0] += pull * dx; q[1] += pull * dy;
}

function hopCounts(range, links) {
  const neighbours = range.map(() => []);
  for (const [a, b] of links) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  return range.map((start) => {
    const hops = new Map([[start, 0]]);
    for (const [node, far] of hops) for (const next of neighbours[node]) if (!hops.has(next)) hops.set(next, far + 1);
    return range.map((i) => hops.get(i) ?? Math.sqrt(range.length) + 1);
  });
}

function normalised(places) {
  const [xs, ys] = [0, 1].map((axis) => {
    const values = places.map((place) => place[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return values.map((value) => (high > low ? (value - low) / (high - low) : 0.5));
  });
  return xs.map((x, i) => [x, ys[i]]);
}

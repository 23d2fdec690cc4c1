// A chart over time, in a card. What lies ahead of the present step is marked as the plan.

import { element, number, swatch, theme } from "./format.js";

const FONT = "11px system-ui, sans-serif";

export class Chart {
  /** `look` may hold: stacked, smooth, area, legend, format, tick, scale, axis. */
  constructor(id, look) {
    this.look = { format: number, tick: number, ...look };
    this.box = element("div", "plot");
    this.empty = element("p", "empty");
    this.legend = element("div", "legend");
    this.tip = element("div", "tip");
    this.tip.hidden = this.box.hidden = true;
    document.getElementById(id).append(this.empty, this.box, this.legend);
    new ResizeObserver(() => this.plot?.setSize(this.size())).observe(this.box);
  }

  size() {
    return { width: this.box.clientWidth || 300, height: this.box.clientHeight || 170 };
  }

  /** `axis` is {time, now, clock}; each of `lines` is {name, colour, values}. */
  show(axis, lines, whenEmpty = "No data yet.") {
    const any = lines.some((line) => line.values.some((value) => value != null));
    this.empty.textContent = whenEmpty;
    this.empty.hidden = any;
    this.box.hidden = this.legend.hidden = !any;
    if (!any) return;

    Object.assign(this, { axis, lines });
    let drawn = this.look.stacked ? stack(lines) : lines;
    if (!this.look.smooth) drawn = drawn.map(closed);
    const data = [axis.time, ...drawn.map((line) => line.values)];
    const key = JSON.stringify([axis.clock.zone, theme("ink"), lines.map((it) => [it.name, it.colour])]);
    if (key !== this.key) this.build(drawn, data);
    else if (JSON.stringify(data) !== this.data) this.plot.setData(data);
    Object.assign(this, { key, data: JSON.stringify(data) });
  }

  build(drawn, data) {
    const { look, axis } = this;
    const rules = { stroke: theme("rule"), width: 1 };
    const common = { stroke: theme("muted"), font: FONT, grid: rules, ticks: { show: false } };
    const series = ({ colour }) => ({
      stroke: colour,
      width: look.stacked ? 0 : 1.75,
      fill: look.stacked ? colour : look.area ? `${colour}22` : undefined,
      paths: look.smooth ? undefined : uPlot.paths.stepped({ align: 1 }),
      points: { show: false },
    });
    this.plot?.destroy();
    this.plot = new uPlot({
      ...this.size(),
      padding: [8, 14, 0, 0],
      tzDate: (time) => uPlot.tzDate(new Date(1000 * time), axis.clock.zone),
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false } },
      scales: { y: look.scale ?? {} },
      series: [{}, ...drawn.map(series)],
      axes: [
        { ...common, size: 26, space: 64, values: (_, ticks, _axis, _space, gap) => ticks.map((t) => this.label(t, gap)) },
        { ...common, size: 48, space: 28, values: (_, ticks) => ticks.map((v) => (v == null ? "" : look.tick(v))), ...look.axis },
      ],
      hooks: { draw: [(plot) => this.markPlan(plot)], setCursor: [(plot) => this.explain(plot)] },
    }, data, this.box);
    this.plot.over.append(this.tip);
    const entries = this.lines.map((line) => element("span", "", swatch(line.colour), line.name));
    this.legend.replaceChildren(...(look.legend ? entries : []));
  }

  label(time, gap) {
    const { clock } = this.axis;
    if (gap < 60) return clock.second(time);
    return clock.minute(time) === "00:00" ? clock.day(time) : clock.minute(time);
  }

  markPlan(plot) {
    const { ctx, bbox } = plot;
    const { time, now } = this.axis;
    if (this.look.stacked) {
      ctx.fillStyle = theme("card");
      ctx.fillRect(bbox.left, plot.valToPos(0, "y", true) - 0.5, bbox.width, uPlot.pxRatio);
    }
    if (time.at(-2) <= now) return;
    const x = Math.round(plot.valToPos(time.find((t) => t > now), "x", true));
    ctx.save();
    ctx.globalAlpha = 0.4;
    ctx.fillStyle = theme("card");
    ctx.fillRect(x, bbox.top - 2, bbox.left + bbox.width - x + 2, bbox.height + 4);
    ctx.globalAlpha = 1;
    ctx.fillStyle = theme("ink");
    ctx.fillRect(x, bbox.top, uPlot.pxRatio, bbox.height);
    ctx.font = `${11 * uPlot.pxRatio}px system-ui, sans-serif`;
    Object.assign(ctx, { textAlign: "left", textBaseline: "top" });
    ctx.fillText("plan →", x + 6 * uPlot.pxRatio, bbox.top);
    ctx.restore();
  }

  explain(plot) {
    const { left } = plot.cursor;
    const { time, now, clock } = this.axis;
    this.tip.hidden = !(left >= 0);
    if (this.tip.hidden) return;
    const at = plot.posToVal(left, "x");
    const index = Math.max(time.findLastIndex((t) => t <= at), 0);
    this.tip.replaceChildren(
      element("b", "", clock.full(time[index]) + (time[index] > now ? ", planned" : "")),
      ...this.lines.map(({ name, colour, values }) =>
        element("div", "", element("span", "", swatch(colour), name), this.look.format(values[index]))),
    );
    const beside = left > plot.over.clientWidth / 2 ? left - this.tip.offsetWidth - 12 : left + 12;
    this.tip.style.left = `${Math.max(beside, -48)}px`;
  }
}

/** A value holds to the end of its step, so it is repeated where a hole begins. */
function closed(line) {
  return { ...line, values: line.values.map((value, i, all) => value ?? all[i - 1] ?? null) };
}

/** Running totals above and below the axis, the outermost first so that the others cover it. */
function stack(lines) {
  const known = lines[0].values.map((_, i) => lines.some((line) => line.values[i] != null));
  return [Math.max, Math.min].flatMap((side) => {
    let total = known.map((is) => (is ? 0 : null));
    return lines.map((line) => {
      total = total.map((sum, i) => (sum == null ? null : sum + side(line.values[i] ?? 0, 0)));
      return { ...line, values: total };
    }).reverse();
  });
}

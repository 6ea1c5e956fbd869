"use strict";

// Every node is made here, and every string becomes a text node, so no data can become markup.
function make(space, name, attributes, children) {
  const node = document.createElementNS(space, name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}
const html = (name, attributes, ...children) => make("http://www.w3.org/1999/xhtml", name, attributes, children);
const svg = (name, attributes, ...children) => make("http://www.w3.org/2000/svg", name, attributes, children);

// niceStep returns a round step that reaches most in four or fewer.
function niceStep(most) {
  const power = 10 ** Math.floor(Math.log10(most / 4));
  return power * [1, 2, 5, 10].find(m => 4 * m * power >= most);
}

// chart plots series of points, as {name, y}, against x.
function chart(box, { points, x, xTicks, xLabel, yLabel, series, mark, empty }) {
  if (points.length === 0) return box.replaceChildren(html("p", { class: "quiet" }, empty));
  const width = box.clientWidth, height = 200, left = 46, right = width - 22, top = 16, bottom = height - 22;
  const most = Math.max(0.04, ...series.flatMap(s => points.map(s.y)));
  const step = niceStep(most), steps = Math.ceil(most / step);
  const first = x(points[0]), span = x(points.at(-1)) - first;
  const across = value => span ? left + (right - left) * (value - first) / span : (left + right) / 2;
  const up = value => bottom - (bottom - top) * value / (step * steps);

  const plot = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": series.map(s => s.name).join(", ") });
  for (let i = 0; i <= steps; i++) {
    plot.append(
      svg("line", { class: "grid", x1: left, x2: right, y1: up(i * step), y2: up(i * step) }),
      svg("text", { x: left - 6, y: up(i * step) + 4, "text-anchor": "end" }, yLabel(i * step)));
  }
  for (const tick of xTicks) plot.append(svg("text", { x: across(tick), y: height - 5, "text-anchor": "middle" }, xLabel(tick)));
  if (mark >= first && mark <= first + span) {
    plot.append(
      svg("line", { class: "mark", x1: across(mark), x2: across(mark), y1: top, y2: bottom }),
      svg("text", { x: across(mark), y: top - 5, "text-anchor": "middle" }, "set"));
  }
  const legend = html("p", { class: "legend" });
  series.forEach((s, i) => {
    const thickness = 2 + 4 * (series.length - 1 - i); // Each line is thinner than those under it, so all show where they coincide.
    const dot = p => svg("circle", { cx: across(x(p)), cy: up(s.y(p)), r: thickness / 2 + (points.length < 10 ? 2 : 0.5) }, svg("title", {}, `${xLabel(x(p))}: ${s.name} ${yLabel(s.y(p))}`));
    plot.append(svg("g", { class: "abc"[i], opacity: thickness > 6 ? 0.5 : 1 }, svg("polyline", { "stroke-width": thickness, points: points.map(p => `${across(x(p))},${up(s.y(p))}`).join(" ") }), ...points.map(dot)));
    legend.append(html("span", {}, html("b", { class: "abc"[i] }, "\u25cf "), s.name));
  });
  box.replaceChildren(plot, legend);
}

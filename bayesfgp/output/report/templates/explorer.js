"use strict";
// Users' names reach the page only as text nodes.
const byId = (id) => document.getElementById(id);
const BOX = { left: 62, right: 374, top: 24, bottom: 226 };

function add(parent, tag, attributes, text) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function offer(select, names, chosen = 0) {
  select.replaceChildren(...names.map((name) => new Option(name)));
  select.selectedIndex = Math.max(0, Math.min(chosen, names.length - 1));
  select.parentElement.hidden = names.length < 2;
}

const short = (text, most) => (text.length > most ? text.slice(0, most - 1) + "…" : text);

// A number whose last digit is worth at most a hundredth of `width`.
function format(value, width = 0) {
  if (value === null) return "unbounded";
  const decade = (size) => Math.floor(Math.log10(size));
  const digits = width > 0 && value ? decade(Math.abs(value)) - decade(width) + 3 : 4;
  const rounded = Number(value.toPrecision(Math.max(3, Math.min(digits, 15))));
  const size = Math.abs(rounded);
  return (size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded)).replace("-", "−");
}

function extent(values) {
  const known = values.filter((value) => value !== null);
  const low = known.reduce((a, b) => Math.min(a, b), Infinity);
  const high = known.reduce((a, b) => Math.max(a, b), -Infinity);
  if (high > low) return [low, high];
  const centre = known.length ? low : 0;
  const half = Math.abs(centre) / 10 || 1;
  return [centre - half, centre + half];
}

function ticks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((times) => (high - low) / (power * times) <= 5.5);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// `axis` has a title, and either numbers (`values`) or levels (`labels`). `marked` is a position along it.
function chart(svg, axis, title, [mean, lower, upper], limits, marked) {
  svg.replaceChildren();
  const warp = (value) => (axis.log ? Math.log(value + axis.offset) : value);
  const at = axis.values ? axis.values.map(warp) : axis.labels.map((_, k) => k);
  const ends = axis.values ? extent(at) : [-0.5, at.length - 0.5];
  const x = (value) => BOX.left + ((value - ends[0]) / (ends[1] - ends[0])) * (BOX.right - BOX.left);
  const y = (value, otherwise = limits[1]) => {
    const share = ((value ?? otherwise) - limits[0]) / (limits[1] - limits[0]);
    return BOX.bottom - Math.max(0, Math.min(share, 1)) * (BOX.bottom - BOX.top);
  };
  for (const tick of ticks(limits)) {
    add(svg, "line", { class: "grid", x1: BOX.left, x2: BOX.right, y1: y(tick), y2: y(tick) });
    const place = { x: BOX.left - 6, y: y(tick) + 4, "text-anchor": "end" };
    add(svg, "text", place, format(tick, limits[1] - limits[0]));
  }
  const every = Math.ceil(at.length / 5);
  const marks =
    axis.values && !axis.log
      ? ticks(ends).map((tick) => [tick, format(tick, ends[1] - ends[0])])
      : at.map((place, k) => [place, axis.labels[k]]).filter((_, k) => k % every === 0);
  for (const [place, text] of marks) {
    const shown = short(text, Math.max(9, Math.floor(42 / marks.length)));
    add(svg, "text", { x: x(place), y: BOX.bottom + 17, "text-anchor": "middle" }, shown);
  }
  add(svg, "text", { x: (BOX.left + BOX.right) / 2, y: 264, "text-anchor": "middle" }, short(axis.title, 44));
  add(svg, "text", { x: 2, y: 12 }, short(title, 54));

  const bar = (k, line, dot) => {
    add(svg, "line", { class: line, x1: x(at[k]), x2: x(at[k]), y1: y(lower[k], limits[0]), y2: y(upper[k]) });
    add(svg, "circle", { class: dot, cx: x(at[k]), cy: y(mean[k]), r: 4 });
  };
  if (axis.values && at.length > 1) {
    const path = (values, otherwise) => values.map((value, k) => `${x(at[k])},${y(value, otherwise)}`);
    add(svg, "polygon", { class: "band", points: [...path(upper), ...path(lower, limits[0]).reverse()].join(" ") });
    add(svg, "polyline", { class: "line", points: path(mean).join(" ") });
  } else {
    at.forEach((_, k) => bar(k, "range", "dot"));
  }
  bar(marked, "mark", "mark");
}

// The axis holds the bands, unless they would flatten the means.
function limitsOf([mean, lower, upper]) {
  const [low, high] = extent(mean.flat());
  const [least, most] = extent([mean, lower, upper].flat(2));
  const reach = 10 * (high - low);
  return [Math.max(least, low - reach), Math.min(most, high + reach)];
}

function explore(data) {
  const [inputs, outputs, points, starts, slider] = ["input", "output", "point", "start", "slider"].map(byId);
  function draw() {
    const [input, output] = [data.inputs[inputs.selectedIndex], data.outputs[outputs.selectedIndex]];
    const [stop, point, start] = [slider.valueAsNumber, Math.max(points.selectedIndex, 0), starts.selectedIndex];
    // All inputs share an axis, so that a small effect looks small.
    const all = output.values.map((rows) => rows.slice(start * data.rows, (start + 1) * data.rows));
    const atPoint = all.map((rows) => rows.map((row) => row[point]));
    const line = atPoint.map((values) => values.slice(input.first, input.first + input.labels.length));
    const name = output.points ? `${output.name} at ${data.index} = ${points.value}` : output.name;
    chart(byId("along-input"), input, name, line, limitsOf(atPoint), stop);
    byId("along-index").toggleAttribute("hidden", !output.points);
    if (output.points) {
      const curve = all.map((rows) => rows[input.first + stop]);
      chart(byId("along-index"), { title: data.index, values: output.points }, output.name, curve, limitsOf(all), point);
    }
    const [mean, lower, upper] = line.map((values) => values[stop]);
    const [shown, from, to] = [mean, lower, upper].map((value) => format(value, upper - lower));
    byId("setting").textContent = `${input.title} = ${input.labels[stop]}`;
    slider.setAttribute("aria-valuetext", input.labels[stop]);
    byId("reading").textContent = `${name}: ${shown}, with a band from ${from} to ${to}`;
    const held = data.starts[start].settings.filter(([other]) => other !== input.name);
    byId("held").textContent =
      (held.length ? `Held: ${held.map((pair) => pair.join(" = ")).join(", ")}.` : "") +
      (input.needs ? ` But here ${input.needs}, since only then is there any ${input.name}.` : "");
  }
  function changeInput() {
    slider.max = data.inputs[inputs.selectedIndex].labels.length - 1;
    slider.value = Math.floor(slider.max / 2);
  }
  offer(inputs, data.inputs.map((input) => input.name));
  offer(outputs, data.outputs.map((output) => output.name));
  offer(starts, data.starts.map((start) => start.name));
  const grid = data.outputs[0].points ?? [];
  const gap = (grid.at(-1) - grid[0]) / grid.length;
  offer(points, grid.map((point) => format(point, gap)), Math.floor(grid.length / 2));
  inputs.addEventListener("change", changeInput);
  for (const select of [inputs, outputs, points, starts]) select.addEventListener("change", draw);
  slider.addEventListener("input", draw);
  changeInput();
  draw();
  byId("explorer").classList.toggle("lone", !grid.length);
  byId("explorer").hidden = false;
}

if (byId("predictions")) explore(JSON.parse(byId("predictions").textContent));

// Paper cannot be unfolded.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const table of folded) table.open = true;
});
addEventListener("afterprint", () => {
  for (const table of folded) table.open = false;
});

// Elements and line charts. Text enters the page only as text nodes, never as markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const LEFT = 58, TOP = 8;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const superscript = (n) => [...String(n)].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit] ?? "⁻").join("");
const extent = (values) =>
  values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9), last = Math.floor(high / step + 1e-9);
  return Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step + 0);
}

// An axis maps a value to a fraction of its length, and lists its ticks as [value, text].
function linearAxis(values, margin = 0) {
  let [low, high] = values.length ? extent(values) : [0, 1];
  const pad = margin * (high - low) || (high === low ? Math.abs(high) / 2 || 1 : 0);
  [low, high] = [low === 0 ? 0 : low - pad, high + pad];
  const unit = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].map((each) => each * unit).find((each) => (high - low) / each <= 6);
  const text = (v) => (v && Math.abs(v) < 1e-3 ? v.toExponential(1) : compact.format(v));
  return {
    at: (value) => (value - low) / (high - low),
    ticks: multiples(step, low, high).map((value) => [value, text(value)]),
  };
}

function logAxis(values) {
  const [least, most] = values.length ? extent(values).map(Math.log10) : [0, 1];
  const low = Math.floor(least), high = Math.max(Math.ceil(most), low + 1);
  return {
    at: (value) => (Math.log10(value) - low) / (high - low),
    ticks: multiples(Math.ceil((high - low) / 6), low, high).map((power) => [
      10 ** power,
      `10${superscript(power)}`,
    ]),
  };
}

function categoryAxis(names) {
  const every = Math.ceil(names.length / 12);
  return {
    at: (name) => (names.indexOf(name) + 0.5) / names.length,
    ticks: names
      .filter((_, index) => index % every === 0)
      .map((name) => [name, String(name).length > 16 ? `…${String(name).slice(-15)}` : name]),
    slanted: names.length > 3,
  };
}

// Each series has a job's label and line style, and points as [x, value, low, high] in which null leaves a gap.
// It is drawn `width` pixels wide, so that its text has one size in any layout.
function chart({ title, series, x, y, xTitle, yTitle, width, bands, target, joined = true }) {
  const right = width - 18, bottom = Math.round(Math.min(380, Math.max(220, 0.55 * width)));
  const px = (value) => (LEFT + x.at(value) * (right - LEFT)).toFixed(1);
  const py = (value) => (bottom - y.at(value) * (bottom - TOP)).toFixed(1);
  const height = bottom + (x.slanted ? 80 : 42);
  const description = `${yTitle} against ${xTitle}`;
  const plot = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description });
  const label = (text, left, top, anchor, turn = 0) => {
    const transform = `translate(${left} ${top}) rotate(${turn})`;
    plot.append(svg("text", { transform, "text-anchor": anchor }, text));
  };
  let layer = plot;
  const path = (d, attributes, ...children) =>
    layer.append(svg("path", { d, fill: "none", ...attributes }, ...children));

  for (const [value, text] of x.ticks) {
    path(`M${px(value)} ${TOP}V${bottom}`, { stroke: "#eceef1" });
    label(text, px(value), bottom + 15, x.slanted ? "end" : "middle", x.slanted ? -30 : 0);
  }
  for (const [value, text] of y.ticks) {
    path(`M${LEFT} ${py(value)}H${right}`, { stroke: "#eceef1" });
    label(text, LEFT - 5, +py(value) + 4, "end");
  }
  path(`M${LEFT} ${TOP}V${bottom}H${right}`, { stroke: "#59636e" });
  label(xTitle, (LEFT + right) / 2, height - 6, "middle");
  label(yTitle, 11, (TOP + bottom) / 2, "middle", -90);
  if (target) {
    path(`M${LEFT} ${py(target)}H${right}`, { stroke: "#59636e", "stroke-width": 0.8 });
    label("target", LEFT + 5, py(target) - 4, "start");
  }

  // An inner svg cuts off the lines that leave the axis.
  layer = svg("svg", { y: TOP - 4, width, height: bottom, viewBox: `0 ${TOP - 4} ${width} ${bottom}` });
  plot.append(layer);
  for (const { label: name, colour, dashes, points } of series) {
    const bounded = points.filter(([, , low, high]) => low !== null && high !== null);
    if (bands && bounded.length) {
      const lows = bounded.map(([at, , low]) => `${px(at)} ${py(low)}`);
      const highs = bounded.map(([at, , , high]) => `${px(at)} ${py(high)}`).reverse();
      path(`M${[...lows, ...highs].join("L")}Z`, { fill: colour, opacity: 0.18 });
    }
    const moves = points.map(([at, value], index) =>
      value === null ? "" : `${index && points[index - 1][1] !== null ? "L" : "M"}${px(at)} ${py(value)}`);
    const stroke = { class: "line", stroke: colour, "stroke-width": 1.8, "stroke-dasharray": dashes };
    if (joined) path(moves.join(""), stroke, svg("title", {}, name));
    if (bands) continue;
    path(bounded.map(([at, , low, high]) => `M${px(at)} ${py(low)}V${py(high)}`).join(""), { stroke: colour });
    for (const [at, value] of points.filter((point) => point[1] !== null)) {
      const tip = svg("title", {}, `${name}: ${value} at ${at}`);
      plot.append(svg("circle", { cx: px(at), cy: py(value), r: 3, fill: colour }, tip));
    }
  }
  return html("figure", {}, html("figcaption", {}, title), plot);
}

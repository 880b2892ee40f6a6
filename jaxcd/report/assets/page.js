// The page's controls. A filter narrows the table and every plot, and any change redraws them all.

const data = JSON.parse(document.getElementById("data").textContent);
const PANELS_AT_FIRST = 6;
const SPEEDS = { speedup: "Speedup", time_speedup: "Speedup in time", rate: "Rate" };
const filters = new Map(), hiddenLines = new Set(), expanded = new Set();

const distinct = (values) => [...new Set(values)];
const valuesOf = (key, jobs) => distinct(jobs.map((job) => job.swept[key])).filter((v) => v !== null);
const passes = (job, except) =>
  [...filters].every(([key, select]) => key === except || !select.selectedIndex ||
    job.swept[key] === null || String(job.swept[key]) === select.value);
const describe = (entries) => entries.map(([key, value]) => `${key}=${value}`).join(", ");

function groupBy(items, keyOf) {
  const groups = new Map(items.map((item) => [keyOf(item), []]));
  for (const item of items) groups.get(keyOf(item)).push(item);
  return groups;
}

function addChoice(parent, title, options) {
  const select = html("select", { name: title }, ...options.map(([value, text]) => html("option", { value }, text)));
  select.addEventListener("change", draw);
  document.querySelector(parent).append(html("label", {}, `${title} `, select));
  return select;
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = document.querySelector("tbody");
  body.append(...[...body.rows].sort((...rows) => {
    const [a, b] = rows.map((row) => row.cells[heading.cellIndex]);
    const [x, y] = [a.dataset.value, b.dataset.value];
    if (x && y) return sign * (x - y);
    return x ? -1 : y ? 1 : sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
  }));
}

function fitTable() {
  const frame = document.getElementById("table"), overflows = () => frame.scrollWidth > frame.clientWidth;
  frame.classList.remove("tight");
  frame.classList.toggle("tight", overflows());
  document.getElementById("sideways").hidden = !overflows();
}

function legendEntry({ label, colour, dashes }) {
  const line = svg("path", { d: "M0 5H32", stroke: colour, "stroke-width": 2.2, "stroke-dasharray": dashes });
  const sample = svg("svg", { viewBox: "0 0 32 10" }, line);
  const entry = html("button", { "aria-pressed": !hiddenLines.has(label) }, sample, label);
  entry.addEventListener("click", () => {
    if (!hiddenLines.delete(label)) hiddenLines.add(label);
    draw();
  });
  return entry;
}

// Only the first few panels are drawn until the reader asks for the rest.
function showPanels(id, items, drawOne, lines = []) {
  const section = document.getElementById(id), panels = section.querySelector(".panels");
  const shown = expanded.has(id) ? items : items.slice(0, PANELS_AT_FIRST);
  section.hidden = !items.length && !section.querySelector("select:focus");
  panels.replaceChildren(...shown.map(() => html("figure")));
  const width = panels.firstChild?.clientWidth;
  panels.replaceChildren(...shown.map((item) => drawOne(item, width)));
  const styles = [...groupBy(lines, (line) => line.label).values()];
  section.querySelector(".legend")?.replaceChildren(...styles.map(([first]) => legendEntry(first)));
  if (shown.length < items.length) {
    const more = html("button", { class: "more" }, `Show all ${items.length} panels`);
    more.addEventListener("click", () => {
      expanded.add(id);
      draw();
    });
    panels.append(more);
  }
}

const visible = (lines) => lines.filter((line) => !hiddenLines.has(line.label));
const ordinates = (series) =>
  series.flatMap(({ points }) => points.flatMap((point) => point.slice(1))).filter((v) => v !== null);
const abscissae = (series) => series.flatMap(({ points }) => points.map((point) => point[0]));

function curvePoints({ span: [first, last], log, parts, low, median, high }) {
  return median.map((_, index) => {
    const fraction = index / (median.length - 1);
    const x = log ? first * (last / first) ** fraction : first + (last - first) * fraction;
    const decoded = (value) => (value === null || !parts ? value : 10 ** (value / parts));
    return [x, ...[median, low, high].map((y) => decoded(y[index]))];
  });
}

// `shown` names a metric to draw in place of the error. The data has it against the first cost alone.
function drawConvergence(jobs, shown) {
  axis.disabled = Boolean(shown);
  if (shown) axis.selectedIndex = 0;
  const cost = axis.value, curveOf = (job) => (shown ? job.metrics[shown] : job.curves[cost]);
  const held = visible(jobs).flatMap((job) => [...curveOf(job).range, shown ? null : job.target]).filter((v) => v !== null);
  const y = data.metrics[shown]?.scale === "linear" ? linearAxis(held, 0.15) : logAxis(held);
  showPanels("convergence", [...groupBy(jobs, (job) => job.panel)], ([title, members], width) => {
    const series = visible(members).map((job) => ({ ...job, points: curvePoints(curveOf(job)) }));
    const diverged = members.reduce((sum, job) => sum + job.diverged, 0);
    return chart({
      title: diverged ? `${title} (${diverged} diverged)` : title,
      series,
      x: (members[0].curves[cost].log ? logAxis : linearAxis)(abscissae(series)),
      y,
      width,
      target: shown ? null : members[0].target,
      xTitle: data.costs[cost],
      yTitle: data.metrics[shown]?.title ?? data.error,
      bands: true,
    });
  }, jobs);
}

function drawAlong(key, measure) {
  const jobs = finished.filter((job) => job[measure]?.[0] && job.swept[key] !== null && passes(job, key));
  const others = (job, ofRule) => Object.entries(job.swept).filter(([name, value]) =>
    name !== key && name !== "rule" && value !== null && name.startsWith("rule.") === ofRule);
  const lineName = (job) => [job.rule, describe(others(job, true))].filter(Boolean).join(", ");
  const styles = groupBy(jobs, lineName);
  const values = valuesOf(key, jobs), numeric = values.every((value) => typeof value === "number");
  const [least, most] = extent(values);
  const x = !numeric ? categoryAxis(values)
    : least > 0 && most > 50 * least ? logAxis(values) : linearAxis(values, 0.05);

  const lineOf = ([label, members]) => {
    const points = members.map((job) => [job.swept[key], ...job[measure]]);
    return { ...styles.get(label)[0], label, points: points.sort((a, b) => x.at(a[0]) - x.at(b[0])) };
  };
  showPanels("speedup", [...groupBy(jobs, (job) => describe(others(job, false)))], ([title, members], width) => {
    const series = visible([...groupBy(members, lineName)].map(lineOf));
    const heights = ordinates(series), [low, high] = extent(heights);
    const y = low > 0 && high > 50 * low ? logAxis(heights) : linearAxis([0, ...heights], 0.05);
    return chart({ title, series, x, y, width, xTitle: key, yTitle: SPEEDS[measure], joined: numeric });
  }, [...styles].map(lineOf));
}

function drawNetworks(jobs, select) {
  const groups = groupBy(jobs.filter((job) => job.network), (job) => job.panel), before = select.value;
  select.replaceChildren(...[...groups.keys()].map((value) => html("option", { value }, value)));
  if (groups.has(before)) select.value = before;
  const members = groups.get(select.value) ?? [];
  const widest = Math.max(...members.map((job) => largestShare(job.network)));
  showPanels("network", members, (job) => networkFigure(job, data.graphs[job.network.graph], widest));
}

function draw() {
  for (const row of document.querySelectorAll("tbody tr")) row.hidden = !passes(data.jobs[row.dataset.job]);
  const jobs = finished.filter((job) => passes(job));
  if (finished.length) drawConvergence(jobs, plotted?.value);
  if (finished.length && alongKeys.length) drawAlong(along.value, measure.value);
  if (data.graphs.length) drawNetworks(jobs, condition);
}

const finished = data.jobs.filter((job) => job.curves);
const keys = Object.keys(data.jobs[0].swept), alongKeys = keys.filter((key) => key !== "rule");
const asOptions = (values) => values.map((value) => [value, value]);
for (const key of keys) {
  filters.set(key, addChoice("#filters", key, [["", "all"], ...asOptions(valuesOf(key, data.jobs))]));
}
const axis = addChoice("#convergence .controls", "Against", Object.entries(data.costs));
const metrics = Object.entries(data.metrics).map(([name, { title }]) => [name, title]);
const plotted = metrics.length ? addChoice("#convergence .controls", "Plot", [["", data.error], ...metrics]) : null;
const measure = addChoice("#speedup .controls", "Show",
  Object.entries(SPEEDS).filter(([name]) => finished.some((job) => job[name]?.[0])));
const along = addChoice("#speedup .controls", "against", asOptions(alongKeys));
const condition = addChoice("#network .controls", "For", []);
// A key with many values makes the most telling plot.
along.value = [...alongKeys].sort((a, b) => valuesOf(b, data.jobs).length - valuesOf(a, data.jobs).length)[0];
for (const heading of document.querySelectorAll("th")) heading.addEventListener("click", () => sortBy(heading));
addEventListener("resize", () => {
  fitTable();
  draw();
});
fitTable();
draw();

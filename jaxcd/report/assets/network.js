// A small graph, with each edge as wide as its share of a rule's steps.

const edgesOf = ({ ends }) =>
  Array.from({ length: ends.length / 2 }, (_, edge) => ends.slice(2 * edge, 2 * edge + 2));

function hopCounts(graph) {
  const neighbours = Array.from({ length: graph.n }, () => []);
  for (const [a, b] of edgesOf(graph)) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  return neighbours.map((_, source) => {
    const hops = new Map([[source, 0]]);
    for (const [node, count] of hops) {
      for (const next of neighbours[node]) if (!hops.has(next)) hops.set(next, count + 1);
    }
    return hops;
  });
}

// From a circle, move each node to where its distances best match its hop counts (stress
// majorization). A ring lattice, which looks the same from every node, stays a circle.
function layOut(graph) {
  const { n } = graph, hops = hopCounts(graph);
  const points = hops.map((_, node) => [Math.sin((2 * Math.PI * node) / n), -Math.cos((2 * Math.PI * node) / n)]);
  const circulant = hops.every((own, node) => own.get((node + 1) % n) === 1 &&
    [...own].every(([other, count]) => hops[0].get((other - node + n) % n) === count));
  for (let round = 0; round < (circulant ? 0 : 300); round++) {
    points.forEach(([x, y], node) => {
      let sumX = 0, sumY = 0, total = 0;
      for (const [other, count] of hops[node]) {
        if (!count) continue;
        const [otherX, otherY] = points[other], weight = count ** -2;
        const stretch = count / (Math.hypot(x - otherX, y - otherY) || 1);
        sumX += weight * (otherX + stretch * (x - otherX));
        sumY += weight * (otherY + stretch * (y - otherY));
        total += weight;
      }
      points[node] = [sumX / total, sumY / total];
    });
  }
  const spans = [0, 1].map((axis) => extent(points.map((point) => point[axis])));
  const scale = 290 / Math.max(...spans.map(([low, high]) => high - low));
  const centred = (value, axis) => 170 + scale * (value - (spans[axis][0] + spans[axis][1]) / 2);
  return { points: points.map((point) => point.map(centred)), circulant };
}

// On a circle the longer edges bow further inwards, or they would lie on one another.
function stroke(from, to, bowed) {
  const pull = bowed ? Math.min(1, Math.hypot(from[0] - to[0], from[1] - to[1]) / 190) ** 1.3 : 0;
  const control = from.map((value, axis) => (1 - pull) * (value + to[axis]) / 2 + pull * 170);
  return `M${from}Q${control} ${to}`;
}

const totalSteps = ({ counts }) => counts.reduce((sum, count) => sum + count, 0);
const largestShare = (network) => Math.max(...network.counts) / totalSteps(network);

function networkFigure(job, graph, widestShare) {
  const { points, circulant } = (graph.layout ??= layOut(graph));
  const { counts, runs } = job.network, steps = totalSteps(job.network);
  const name = (node) => graph.names?.[node] ?? String(node);
  // Dense graphs get thinner strokes, or they would be solid ink.
  const widest = Math.min(7, 60 / Math.sqrt(counts.length));
  const plot = svg("svg", { viewBox: "0 0 340 340", role: "img", "aria-label": `Edges chosen by ${job.label}` });
  edgesOf(graph).forEach(([a, b], edge) => {
    const share = counts[edge] / steps, strength = share / widestShare;
    const look = share
      ? { stroke: job.colour, "stroke-width": Math.max(0.3, widest * strength), opacity: 0.35 + 0.55 * strength }
      : { stroke: "#aab1b9", "stroke-width": 0.6, "stroke-dasharray": "1 3" };
    const d = stroke(points[a], points[b], circulant && counts.length > graph.n);
    const tip = `${name(a)} – ${name(b)}: ${counts[edge]} steps (${(100 * share).toFixed(2)}%)`;
    plot.append(svg("path", { class: "edge", d, fill: "none", ...look }, svg("title", {}, tip)));
  });
  points.forEach(([x, y], node) => {
    plot.append(svg("circle", { cx: x, cy: y, r: 3, fill: "#1c2127" }, svg("title", {}, name(node))));
    if (graph.n > 50) return;
    const halo = { stroke: "#fff", "stroke-width": 2, "paint-order": "stroke", "font-size": 8 };
    const place = circulant
      ? { x: 170 + 1.07 * (x - 170), y: 173 + 1.07 * (y - 170), "text-anchor": "middle" }
      : { x, y: y - 6, "text-anchor": x < 60 ? "start" : x > 280 ? "end" : "middle" };
    plot.append(svg("text", { ...place, ...halo }, name(node)));
  });
  const counted = `${steps.toLocaleString("en")} steps in ${runs} run${runs > 1 ? "s" : ""}`;
  return html("figure", {}, html("figcaption", {}, `${job.label}: ${counted}`), plot);
}

// The Pareto front of those results that pass the limits. It follows analysis/indicators.py and analysis/round_off.py.

// A k-d tree of `rows` in the minimised objectives `f`, which has an array for each objective.
class Dominance {
  static LEAF = 8;

  constructor(f, rows) {
    const m = this.m = f.length;
    const order = this.order = Int32Array.from(rows);
    (function split(low, high, depth) {
      if (high - low <= Dominance.LEAF) return;
      const values = f[depth % m];
      order.subarray(low, high).sort((a, b) => values[a] - values[b]);
      split(low, (low + high) >> 1, depth + 1);
      split((low + high) >> 1, high, depth + 1);
    })(0, order.length, 0);
    this.points = new Float64Array(order.length * m);
    order.forEach((row, i) => f.forEach((values, j) => { this.points[i * m + j] = values[row]; }));
    this.corners = new Float64Array((Math.ceil(4 * order.length / Dominance.LEAF) + 2) * m);
    this.active = new Uint8Array(order.length);
    this.size = f[0].length;
    // For each point, the last one found to dominate it, or -1. While that one passes the limits, no search is needed.
    this.witness = Int32Array.from(order.keys());
    this.front(new Uint8Array(this.size).fill(1), true);
  }

  // Which rows no other dominates, among those that `passes` marks.
  front(passes, isFirst = false) {
    const {order, active, witness, points, m} = this;
    const best = new Uint8Array(this.size);
    for (let i = 0; i < order.length; i++) active[i] = passes[order[i]];
    let bounded = false;
    let last = -1;
    for (let i = 0; i < order.length; i++) {
      if (!active[i] || (!isFirst && witness[i] >= 0 && active[witness[i]])) continue;
      if (witness[i] < 0) {
        best[order[i]] = 1;
        continue;
      }
      if (!bounded) this.bound(1, 0, order.length);
      bounded = true;
      const found = last >= 0 && dominates(points, last * m, points, i * m, m) ? last : this.find(1, 0, order.length, i);
      if (found >= 0) witness[i] = last = found;
      else best[order[i]] = 1;
      if (found < 0 && isFirst) witness[i] = -1;
    }
    return best;
  }

  // Gives each node the least value of each objective among its active points.
  bound(node, low, high) {
    const {corners, points, active, m} = this;
    const at = node * m;
    if (high - low <= Dominance.LEAF) {
      for (let j = 0; j < m; j++) {
        let least = Infinity;
        for (let i = low; i < high; i++) if (active[i] && points[i * m + j] < least) least = points[i * m + j];
        corners[at + j] = least;
      }
      return;
    }
    this.bound(2 * node, low, (low + high) >> 1);
    this.bound(2 * node + 1, (low + high) >> 1, high);
    for (let j = 0; j < m; j++) corners[at + j] = Math.min(corners[2 * at + j], corners[2 * at + m + j]);
  }

  // An active point under this node that dominates `point`, or -1.
  find(node, low, high, point) {
    const {points, m} = this;
    if (!dominates(this.corners, node * m, points, point * m, m)) return -1;
    if (high - low <= Dominance.LEAF) {
      for (let i = low; i < high; i++) if (this.active[i] && dominates(points, i * m, points, point * m, m)) return i;
      return -1;
    }
    const found = this.find(2 * node, low, (low + high) >> 1, point);
    return found >= 0 ? found : this.find(2 * node + 1, (low + high) >> 1, high, point);
  }
}

function dominates(a, i, b, k, m) {
  let better = false;
  for (let j = 0; j < m; j++) {
    if (a[i + j] > b[k + j]) return false;
    if (a[i + j] < b[k + j]) better = true;
  }
  return better;
}

function onlyRoundOff(a, b) {
  const isResidue = (value) => Math.abs(value) <= 2 ** -48 && value % 2 ** -56 === 0;
  const size = Math.max(Math.abs(a), Math.abs(b));
  const whole = Number.isInteger(a) && Number.isInteger(b) && size < 2 ** 53;
  return (Math.abs(a - b) <= 5e-14 * size && !whole) || (isResidue(a) && isResidue(b));
}

function ascending(values, rows) {
  const found = new Float64Array(rows.length);
  for (let i = 0; i < rows.length; i++) found[i] = values[rows[i]];
  return found.sort();
}

function hasRoundOff(values, rows) {
  return ascending(values, rows).some((value, i, all) => i && value !== all[i - 1] && onlyRoundOff(value, all[i - 1]));
}

// Removes the rows that are on an exact front only because of round-off.
function beyondRoundOff(f, front) {
  const ranks = f.map((values) => {
    const rankOf = new Map();
    let rank = 0;
    ascending(values, front).forEach((value, i, all) => {
      if (i && value !== all[i - 1] && !onlyRoundOff(value, all[i - 1])) rank++;
      rankOf.set(value, rank);
    });
    return Float64Array.from(front, (row) => rankOf.get(values[row]));
  });
  const best = new Dominance(ranks, front.keys()).front(new Uint8Array(front.length).fill(1));
  return front.filter((_, i) => best[i]);
}

// As `Dataset.compromise`. `region` has a limit or null for each objective.
function compromise(f, rows, region) {
  const inside = rows.filter((row) => region.every((limit, j) => limit === null || f[j][row] <= limit));
  const among = inside.length ? inside : rows;
  const [worst, sum] = [new Float64Array(among.length), new Float64Array(among.length)];
  for (const values of f) {
    const [low, high] = extent(values, among);
    for (let i = 0; i < among.length; i++) {
      const loss = (values[among[i]] - low) / (high - low || 1);
      worst[i] = Math.max(worst[i], loss);
      sum[i] += loss;
    }
  }
  let best = 0;
  for (let i = 1; i < among.length; i++) {
    if (worst[i] < worst[best] || (worst[i] === worst[best] && sum[i] < sum[best])) best = i;
  }
  return among[best];
}

// The least and the greatest finite value in these rows, or in all.
function extent(values, rows = null) {
  let [low, high] = [Infinity, -Infinity];
  for (let i = 0; i < (rows ?? values).length; i++) {
    const value = values[rows ? rows[i] : i];
    if (value < low && value > -Infinity) low = value;
    if (value > high && value < Infinity) high = value;
  }
  return [low, high];
}

// After each of `rows` that raises it, an estimate of the hypervolume so far: a list of [row, volume].
// It follows rays from the reference point. In the direction w, a point of the unit simplex, the dominated region
// reaches as far as t = max over the rows of min over j of gain_j / w_j, and its volume is the mean of t^m / m!.
function hypervolumes(f, rows, reference) {
  const m = f.length;
  const inside = rows.filter((row) => f.every((values, j) => values[row] < reference[j]));
  const spans = f.map((values, j) => reference[j] - extent(values, inside)[0]);
  const count = Math.min(Math.max(Math.floor(1e7 / inside.length), 100), 4096);
  let ratio = 2;  // of a Kronecker sequence, which spreads the rays more evenly than random numbers do
  for (let i = 0; i < 40; i++) ratio = (1 + ratio) ** (1 / m);
  const rays = new Float64Array(count * m);
  for (let k = 0; k < count; k++) {
    const cuts = spans.slice(1).map((_, j) => (j ? (0.5 + k / ratio ** j) % 1 : (k + 0.5) / count));
    [...cuts, 1].sort((a, b) => a - b).forEach((cut, j, all) => { rays[k * m + j] = cut - (all[j - 1] ?? 0); });
  }
  const scale = spans.reduce((product, span, j) => product * span / (j + 1), 1 / count);
  const [reach, gain, steps] = [new Float64Array(count), new Float64Array(m), []];
  let total = 0;
  for (const row of inside) {
    const before = total;
    for (let j = 0; j < m; j++) gain[j] = (reference[j] - f[j][row]) / spans[j];
    for (let k = 0; k < count; k++) {
      let j = 0;
      while (j < m && gain[j] > reach[k] * rays[k * m + j]) j++;
      if (j < m) continue;
      let t = Infinity;
      for (j = 0; j < m; j++) t = Math.min(t, gain[j] / rays[k * m + j]);
      total += t ** m - reach[k] ** m;
      reach[k] = t;
    }
    if (total > before) steps.push([row, total * scale]);
  }
  return steps;
}

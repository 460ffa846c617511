// The couplings at any θ and εf, by cubic interpolation in the table that _table.py makes.

const SAME = 1e-9, OF_D = ["D_x", "D_y", "D_z"];

const atNode = (i) => ({ value: { start: i, weights: [1] }, checks: [] });

// The weights of the four nearest nodes, and of the terms that a fifth would add.
function stencil(nodes, x) {
  const on = nodes.findIndex((node) => Math.abs(node - x) < SAME), last = nodes.length - 1;
  if (on >= 0) return atNode(on);
  const beyond = Math.max(nodes[0] - x, x - nodes[last]) / (nodes[1] - nodes[0]);
  if (last < 4 || !(beyond < 0.01)) return null;
  const start = Math.min(Math.max(nodes.findLastIndex((node) => node < x) - 1, 0), last - 3);
  const product = (some, from) => some.reduce((all, node) => (node === from ? all : all * (from - node)), 1);
  const four = nodes.slice(start, start + 4), remainder = product(four, x);
  const checks = [-2, -1, 0, 1].map((shift) => Math.min(Math.max(start + shift, 0), last - 4)).map((first) => {
    const five = nodes.slice(first, first + 5);
    return { start: first, weights: five.map((node) => remainder / product(five, node)) };
  });
  return { value: { start, weights: four.map((node) => remainder / (x - node) / product(four, node)) }, checks };
}

function weighted(grid, across, down, size = (x) => x) {
  let total = 0;
  for (let j = 0; j < across.weights.length; j++) {
    for (let i = 0; i < down.weights.length; i++) {
      total += size(across.weights[j] * down.weights[i] * grid[across.start + j][down.start + i]);
    }
  }
  return total;
}

function linear(from, to, x) {
  const i = Math.max(from.findIndex((value) => value >= x), 1);
  return x > from.at(-1) ? to.at(-1) : to[i - 1] + ((to[i] - to[i - 1]) * (x - from[i - 1])) / (from[i] - from[i - 1] || 1);
}

// Its grids are [angle][row]. A row's place is its εf, or for a real magnet its doping.
export class Table {
  constructor(fields) {
    Object.assign(this, fields);
  }

  efAt(place) {
    return this.doping ? place && linear(this.doping.place, this.doping.ef, place) : place;
  }

  isCommensurate(theta) {
    return this.commensurate.some((angle) => Math.abs(angle - theta) < 1e-7);
  }

  // A commensurate angle is a point off the curve. It has a column of its own, or no value.
  #across(theta) {
    if (!this.isCommensurate(theta)) return stencil(this.angles, theta);
    const own = this.exact.findIndex((angle) => Math.abs(angle - theta) < 1e-7);
    return own < 0 ? null : atNode(this.angles.length + own);
  }

  #part(name, across, down) {
    const grid = this.parts[name]?.grid;
    let error = weighted(this.error, across.value, down.value, Math.abs);
    if (!grid) return { value: 0, error };
    const largest = (terms) => terms.reduce((most, term) => Math.max(most, Math.abs(term)), 0);
    // A steep ridge can slip between two angles. It then shows at those angles, in rows nearby.
    const nearby = [down.value], last = Math.min(down.value.start + down.value.weights.length - 1 + this.reach, this.rows.length - 1);
    for (let row = Math.max(down.value.start - this.reach, 0); this.reach && row <= last; row++) nearby.push(atNode(row).value);
    error += this.rounding * weighted(grid, across.value, down.value, Math.abs)
      + this.safety[0] * largest(across.checks.flatMap((check) => nearby.map((rows) => weighted(grid, check, rows))))
      + this.safety[1] * largest(down.checks.map((check) => weighted(grid, across.value, check)));
    return { value: weighted(grid, across.value, down.value), error };
  }

  #quantity(name, across, down) {
    if (name !== "|D|") return this.#part(name, across, down);
    const parts = OF_D.filter((one) => one === "D_z" || this.parts[one]).map((one) => this.#part(one, across, down));
    return { value: Math.hypot(...parts.map(({ value }) => value)), error: Math.hypot(...parts.map(({ error }) => error)) };
  }

  // Each quantity with its error, and the directions that the magnets take.
  at({ theta, place }) {
    const across = this.#across(theta), down = stencil(this.rows, place);
    if (!across || !down) return null;
    const nearest = ({ value: { start, weights } }) => start + weights.indexOf(Math.max(...weights));
    const first = this.first.map((grid) => grid[nearest(across)][nearest(down)]), pull = [0, 0, 0];
    let doubt = this.#part("J", across, down).error;
    for (const [name, { matrix }] of Object.entries(this.parts)) {
      const { value, error } = this.#part(name, across, down);
      matrix.forEach((row, p) => row.forEach((entry, q) => (pull[q] -= value * first[p] * entry)));
      doubt = Math.max(doubt, error);
    }
    const size = Math.hypot(...pull);
    return {
      quantity: (name) => this.#quantity(name, across, down),
      arrows: size > doubt ? [first, pull.map((part) => part / size)] : null,
      isInterpolated: across.checks.length + down.checks.length > 0,
    };
  }

  // The x and y of a curve through that point; null if the table has only one such x.
  curve(name, againstAngle, { theta, place }, withErrors) {
    const x = againstAngle ? this.angles : this.rows;
    const fixed = againstAngle ? stencil(this.rows, place) : this.#across(theta);
    if (!fixed || x.length < 2) return null;
    const { start, weights } = fixed.value;
    const along = ({ grid }) => x.map((_, i) => weights.reduce(
      (sum, weight, k) => sum + weight * (againstAngle ? grid[i][start + k] : grid[start + k][i]), 0,
    ));
    const parts = (name === "|D|" ? OF_D : [name]).filter((one) => this.parts[one]).map((one) => along(this.parts[one]));
    const y = x.map((_, i) => (name === "|D|" ? Math.sqrt(parts.reduce((sum, part) => sum + part[i] ** 2, 0)) : parts[0]?.[i] ?? 0));
    if (!withErrors) return { x, y };
    const errors = x.map((_, i) => this.#quantity(name, ...(againstAngle ? [atNode(i), fixed] : [fixed, atNode(i)])).error);
    return { x, y: y.some((value, i) => Math.abs(value) > errors[i]) ? y : y.fill(0), customdata: errors };
  }

  // [row][angle], and zero where it is lost in its error.
  map(name) {
    return this.rows.map((_, i) => Float32Array.from(this.angles, (_, j) => {
      const value = this.parts[name]?.grid[j][i] ?? 0;
      return Math.abs(value) > this.error[j][i] ? value : 0;
    }));
  }
}

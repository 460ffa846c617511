// Lines through values on a square grid, as [y][x] from −extent to extent.

export function turned(point, degrees) {
  const angle = (degrees * Math.PI) / 180, c = Math.cos(angle), s = Math.sin(angle);
  return [c * point[0] - s * point[1], s * point[0] + c * point[1]];
}

// Bilinear, and at the edge's value beyond the edge.
export function sampled(grid, extent, point) {
  const last = grid.length - 1;
  const index = (part) => Math.min(Math.max(((part / extent + 1) * last) / 2, 0), last - 1e-9);
  const u = index(point[0]), v = index(point[1]), j = Math.floor(u), i = Math.floor(v);
  const below = grid[i][j] + (u - j) * (grid[i][j + 1] - grid[i][j]);
  return below + (v - i) * (grid[i + 1][j] + (u - j) * (grid[i + 1][j + 1] - grid[i + 1][j]) - below);
}

// Marching squares. An edge is numbered twice its first corner's number, plus one if it is upright.
export function contours(grid, extent, level) {
  const n = grid.length, next = new Map();
  for (let i = 0; i < n - 1; i++) {
    const low = grid[i], high = grid[i + 1];
    for (let j = 0; j < n - 1; j++) {
      const a = low[j] > level, b = low[j + 1] > level, c = high[j + 1] > level, d = high[j] > level;
      if (a === b && b === c && c === d) continue;
      const above = [a, b, c, d], corner = 2 * (i * n + j), edges = [corner, corner + 3, corner + 2 * n, corner + 1];
      const turn = low[j] + low[j + 1] + high[j] + high[j + 1] > 4 * level ? 1 : 3; // it decides a saddle
      for (let from = 0; from < 4; from++) {
        if (!above[from] || above[(from + 1) % 4]) continue;
        let to = from;
        do to = (to + turn) % 4; while (above[to] || !above[(to + 1) % 4]);
        next.set(edges[from], edges[to]);
      }
    }
  }
  const pointOn = (edge) => {
    const up = edge % 2, i = Math.floor((edge >> 1) / n), j = (edge >> 1) % n;
    const share = (level - grid[i][j]) / (grid[i + up][j + 1 - up] - grid[i][j]);
    return [j + share * (1 - up), i + share * up].map((index) => extent * ((2 * index) / (n - 1) - 1));
  };
  const ends = new Set(next.values()), lines = [];
  // Open lines from their beginnings first; what is left are loops.
  for (let edge of [...[...next.keys()].filter((first) => !ends.has(first)), ...next.keys()]) {
    if (!next.has(edge)) continue;
    const line = [pointOn(edge)];
    while (next.has(edge)) {
      const onward = next.get(edge);
      next.delete(edge);
      line.push(pointOn((edge = onward)));
    }
    lines.push(line);
  }
  return lines;
}

// Where `gap` changes sign along the lines. Where it is all but zero, two lines coincide.
export function zerosAlong(lines, gap, least) {
  return lines.flatMap((line) => {
    const gaps = line.map(gap);
    return line.slice(1).flatMap((point, i) => {
      if (gaps[i] * gaps[i + 1] >= 0 || Math.abs(gaps[i] - gaps[i + 1]) < least) return [];
      const share = gaps[i] / (gaps[i] - gaps[i + 1]);
      return [line[i].map((part, axis) => part + share * (point[axis] - part))];
    });
  });
}

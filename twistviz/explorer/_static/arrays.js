// Arrays as the kernel sends them; see _encoding.py.

export const gunzipped = (bytes) =>
  new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));

export function decoded(value, buffers) {
  if (Array.isArray(value)) return value.map((item) => decoded(item, buffers));
  if (value?.constructor !== Object) return value;
  if (!("_buffer" in value)) {
    return Object.fromEntries(Object.entries(value).map(([k, v]) => [k, decoded(v, buffers)]));
  }
  const { buffer, byteOffset, byteLength } = buffers[value._buffer];
  const bytes = buffer.slice(byteOffset, byteOffset + byteLength);
  const flat = value.single ? new Float32Array(bytes) : new Float64Array(bytes);
  if (value.shape.length < 2) return flat;
  const [rows, columns] = value.shape;
  return Array.from({ length: rows }, (_, i) => flat.subarray(i * columns, (i + 1) * columns));
}

export async function unpacked(bytes) {
  const all = new Uint8Array(await gunzipped(bytes).arrayBuffer()), end = all.indexOf(0);
  const { content, sizes } = JSON.parse(new TextDecoder().decode(all.subarray(0, end)));
  const planes = all.subarray(end + 1), n = planes.length / 4, words = new Int32Array(n);
  for (let i = 0; i < n; i++) {
    const step = planes[i] | (planes[n + i] << 8) | (planes[2 * n + i] << 16) | (planes[3 * n + i] << 24);
    words[i] = (i && words[i - 1]) + step;
  }
  let start = 0;
  return decoded(content, sizes.map((size) => new DataView(words.buffer, (start += size) - size, size)));
}

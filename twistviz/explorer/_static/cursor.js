// Part of plot.js: the cursors on the curves, moved by the kernel or by hand.

const PLACES = ["x0", "x1", "xanchor", "yanchor"];

export function withoutCursors(layout) {
  const shapes = layout.shapes?.map((shape) => Object.entries(shape).filter(([key]) => !PLACES.includes(key)));
  return JSON.stringify({ ...layout, shapes });
}

// Any Plotly update takes tens of milliseconds, so cursors are shifted from where it drew them.
// With no shapes given, they are put back.
export function shiftCursors(canvas, shapes) {
  const drawn = canvas._fullLayout;
  for (const node of canvas.querySelectorAll(".shapelayer path[data-index]")) {
    const from = drawn.shapes[node.dataset.index], to = shapes?.[node.dataset.index] ?? from;
    const shift = (name, key) => {
      const axis = drawn[from[`${name}ref`].replace(name, `${name}axis`)];
      return axis && key in to ? axis.l2p(to[key]) - axis.l2p(from[key]) : 0;
    };
    const dx = shift("x", from.type === "line" ? "x0" : "xanchor"), dy = shift("y", "yanchor");
    node.setAttribute("transform", `translate(${dx},${dy})`);
  }
  if (shapes) canvas.layout.shapes = structuredClone(shapes);
}

function valueAt({ x, y }, place) {
  const i = x.findIndex((value) => value >= place);
  if (i < 1) return y[i < 0 ? y.length - 1 : 0];
  return y[i - 1] + ((y[i] - y[i - 1]) * (place - x[i - 1])) / (x[i] - x[i - 1]);
}

// Where the kernel will put them, without waiting for it.
export function cursorsAt(place, shapes, traces) {
  return shapes.map((shape) => {
    if (shape.type === "line") return { ...shape, x0: place, x1: place };
    const curve = traces.find((trace) => trace.yaxis === shape.yref);
    return { ...shape, xanchor: place, yanchor: (curve && valueAt(curve, place)) ?? shape.yanchor };
  });
}

const GRIP = 12, SLIP = 4; // pixels: how near a press must be to take the cursor, and a click's wobble

// A click moves the cursor, and so does a drag that starts on it or is a finger's. Others zoom.
export function followHand(canvas, { cursor, hold, move }) {
  function locate({ clientX, clientY }, axis) {
    const frame = canvas.getBoundingClientRect(), drawn = canvas._fullLayout;
    const x = clientX - frame.left, y = clientY - frame.top - drawn._size.t;
    if (!axis && (y < -SLIP || y > drawn._size.h + SLIP)) return null;
    axis ??= Object.keys(drawn).filter((key) => /^xaxis\d*$/.test(key)).map((key) => drawn[key])
      .find(({ _offset, _length }) => x > _offset - GRIP && x < _offset + _length + GRIP);
    if (!axis) return null;
    const { step, place } = cursor(), pixel = Math.min(Math.max(x - axis._offset, 0), axis._length);
    const value = Number((Math.round(axis.p2l(pixel) / step) * step).toPrecision(12));
    return { axis, value, onCursor: Math.abs(axis.l2p(place) - pixel) < GRIP };
  }

  let beforeClick = null;
  canvas.addEventListener("pointermove", (event) => {
    canvas.classList.toggle("tv-on-cursor", Boolean(cursor() && locate(event)?.onCursor));
  });
  canvas.addEventListener("pointerdown", (press) => {
    const start = cursor() && !press.button && !press.target.closest(".modebar") && locate(press);
    if (!start) return;
    const takes = start.onCursor || press.pointerType === "touch", from = cursor().place;
    const listening = new AbortController(), options = { signal: listening.signal, capture: true };
    let dragged = false;
    const end = () => {
      listening.abort();
      hold(false);
    };
    const keepFromPlotly = (event) => (event.stopPropagation(), event.preventDefault());
    if (start.onCursor) canvas.addEventListener("mousedown", keepFromPlotly, options);
    window.addEventListener("pointermove", (event) => {
      dragged ||= Math.abs(event.clientX - press.clientX) > SLIP;
      if (!dragged || !takes) return;
      hold(true);
      move(locate(event, start.axis).value);
    }, options);
    window.addEventListener("pointerup", () => {
      if (!dragged) {
        move(start.value);
        beforeClick = [beforeClick?.[1], from];
      }
      end();
    }, options);
    window.addEventListener("pointercancel", end, options);
  }, { capture: true });
  // A double click is for the zoom, so it takes back what its clicks did.
  return () => beforeClick?.[0] !== undefined && move(beforeClick[0]);
}

// Part of plot.js: changes to a layout that depend on the screen.

// J is thousands of times larger at the band's edge, so each y axis fits what is in view.
export function fitVertically(traces, layout) {
  const [left, right] = layout.xaxis.range;
  for (const name of Object.keys(layout).filter((key) => key.startsWith("yaxis"))) {
    let [low, high] = [0, 0];
    for (const { x, y, yaxis } of traces) {
      if (yaxis !== name.replace("axis", "")) continue;
      for (let i = 0; i < x.length; i++) {
        if (x[i] >= left && x[i] <= right) [low, high] = [Math.min(low, y[i]), Math.max(high, y[i])];
      }
    }
    const margin = 0.1 * (high - low) || 1;
    const { domain: [bottom, top], tickfont } = layout[name];
    const lines = ((top - bottom) * (layout.height - layout.margin.t - layout.margin.b)) / tickfont.size;
    const nticks = lines > 4.8 ? 5 : 3;
    Object.assign(layout[name], { range: [low - margin, high + margin], fixedrange: true, nticks });
  }
}

const GROWING = new Set(["xshift", "yshift", "standoff"]);

// For large text: every font, and the room that is left for it.
export function enlarged(value, scale, key = "") {
  if (typeof value === "number") return GROWING.has(key) ? value * scale : value;
  if (Array.isArray(value)) return value.map((item) => enlarged(item, scale));
  if (scale === 1 || value?.constructor !== Object) return value;
  const grows = (name) => key === "margin" || (key.endsWith("font") && name === "size")
    || (key === "line" && name === "width");
  return Object.fromEntries(Object.entries(value).map(
    ([name, item]) => [name, grows(name) ? item * scale : enlarged(item, scale, name)],
  ));
}

export function withFittedDots(trace, { meta, width, height, margin }) {
  if (!meta?.dots_for) return { ...trace };
  const side = Math.min(width - margin.l - margin.r, height - margin.t - margin.b);
  return { ...trace, marker: { ...trace.marker, size: trace.marker.size * Math.min(side / meta.dots_for, 1) } };
}

function textWidth(markup, { size, weight = 400 }, family) {
  const ruler = (window.twistviz.ruler ??= document.createElement("canvas").getContext("2d"));
  ruler.font = `${weight} ${size}px ${family}`;
  return ruler.measureText(markup.replace(/<[^>]*>/g, "")).width;
}

function addTitleLine(layout, text) {
  // Plotly hangs one line from its top, and several from the first one's base.
  if (!layout.title.text.includes("<br>")) layout.title.pad.t += 0.7 * layout.title.font.size;
  layout.title.text = text;
  layout.margin.t += 1.3 * layout.title.font.size;
}

// Plotly does not wrap, so the quiet part of a long title gets a line of its own.
export function fitTitle(layout) {
  const { text, font } = layout.title, [main, quiet] = text.split(" <span");
  const width = textWidth(main, font, layout.font.family)
    + textWidth(` <span${quiet}`, { size: font.size }, layout.font.family);
  if (quiet && width > layout.width - 38) addTitleLine(layout, `${main}<br><span${quiet}`);
}

// A saved figure says what it shows, in phrases under its title.
export function withSettings(layout, phrases) {
  const noted = { ...structuredClone(layout) }, font = { size: 0.8 * layout.title.font.size }, lines = [];
  for (const phrase of phrases) {
    const longer = `${lines.at(-1)}, ${phrase}`;
    if (lines.length && textWidth(longer, font, layout.font.family) < layout.width - 20) {
      lines[lines.length - 1] = longer;
    } else {
      lines.push(phrase);
    }
  }
  for (const line of lines) {
    addTitleLine(noted, `${noted.title.text}<br><span style="font-size:${font.size}px;font-weight:400">${line}</span>`);
  }
  noted.height += noted.margin.t - layout.margin.t;
  return noted;
}

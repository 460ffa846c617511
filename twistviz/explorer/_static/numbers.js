// The numbers at the top of the page, from a table. _controls/readout.py writes the converged ones.

const exponentOf = (x) => Number(x.toExponential().split("e")[1]);

export function typeset(text, power = (n) => `<sup>${n}</sup>`) {
  const [mantissa, exponent] = text.split("e");
  return (exponent ? `${mantissa}×10${power(Number(exponent))}` : mantissa).replaceAll("-", "−");
}

function toKnownDigits({ value, error }) {
  if (Math.abs(value) <= error) return "0";
  const decades = exponentOf(value) - exponentOf(error);
  const digits = decades > 0 ? Math.min(Math.max(decades, 2), 6) : 1;
  return Math.abs(value) < 1e-4 ? value.toExponential(digits - 1) : value.toPrecision(digits);
}

function roundedUp(error) {
  const unit = 10 ** exponentOf(error);
  return (Math.ceil(error / unit - 1e-9) * unit).toExponential(0);
}

// `cards` is the kernel's markup with no values in it, and `found` is from Table.at.
export function showNumbers(cards, found, whyNone) {
  const status = found ? (found.isInterpolated ? "interpolated" : "tabulated") : "missing";
  cards.dataset.status = status;
  for (const card of cards.children) {
    const name = card.dataset.quantity, number = found?.quantity(name), label = card.querySelector("small");
    if (name === "J") label.textContent = `${(label.dataset.plain ??= label.textContent)} (${found ? status : whyNone})`;
    let body = "<b>…</b>";
    Object.assign(card.dataset, { value: "", error: "" });
    if (number) {
      const text = toKnownDigits(number), miss = number.error + Math.abs(Number(text) - number.value);
      Object.assign(card.dataset, { value: text, error: miss ? roundedUp(miss) : "0" });
      const symbol = name.replace(/_(.*)/, "<sub>$1</sub>");
      body = `<b>${symbol} ≈ ${typeset(text)}</b> ±\u00a0${typeset(card.dataset.error)}`;
      const order = text === "0" ? "sign unknown" : number.value > 0 ? "antiferromagnetic" : "ferromagnetic";
      if (name === "J") body += `<em class="tv-${order.split(" ")[0]}">${order}</em>`;
    }
    card.querySelector("p").innerHTML = body;
  }
}

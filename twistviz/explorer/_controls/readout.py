"""The values at the present θ and εf."""

from twistviz._checks import Array
from twistviz.compute._results import alignment, to_known_digits
from twistviz.figures._style import QUANTITIES, symbol
from twistviz.figures._units import Units

_CARDS = {
    "J": "Heisenberg exchange",
    "|D|": "Dzyaloshinskii–Moriya",
    "P_zz": "Anisotropic exchange",
}


def _typeset(number: str) -> str:
    mantissa, _, exponent = number.partition("e")
    return (f"{mantissa}×10<sup>{int(exponent)}</sup>" if exponent else mantissa).replace("-", "−")


def _rounded_up(error: float) -> str:
    nearest = f"{error:.0e}"
    return (
        nearest if float(nearest) >= error else f"{float(nearest) + 10.0 ** int(nearest[2:]):.0e}"
    )


def with_error(numbers: list[str], error: float) -> str:
    values = ", ".join(map(_typeset, numbers))
    return f"<b>{values}</b> ±\N{NO-BREAK SPACE}{_typeset(_rounded_up(error)) if error else 0}"


def readout(tensor: Array | None, error: float, status: str, units: Units) -> str:
    error = units.factor * error
    cards = []
    for quantity, meaning in _CARDS.items():
        body, value = "<b>…</b>", ""
        if tensor is not None:
            number = units.factor * float(QUANTITIES[quantity](tensor))
            value = to_known_digits(number, error)
            miss = error + abs(float(value) - number)  # the digits left out count too
            body = with_error([value], miss).replace("<b>", f"<b>{symbol(quantity)} = ")
            if quantity == "J":
                order = alignment(number, error)
                body += f"<em class='tv-{order.split()[0]}'>{order}</em>"
        label = meaning + (f", in {units.coupling}" if quantity == "J" else "")
        label += " (provisional)" if quantity == "J" and status == "provisional" else ""
        cards.append(
            f"<div data-quantity='{quantity}' data-value='{value}'>"
            f"<small>{label}</small><p>{body}</p></div>"
        )
    return f"<div class='tv-values' data-status='{status}'>{''.join(cards)}</div>"

"""The values at the present θ and εf."""

from collections.abc import Sequence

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


def with_error(numbers: Sequence[float], error: float, lead: str = "") -> str:
    """To their known digits. The digits left out count in the error too."""
    texts = [to_known_digits(number, error) for number in numbers]
    miss = error + max(abs(float(text) - x) for text, x in zip(texts, numbers, strict=True))
    margin = _typeset(_rounded_up(miss)) if miss else "0"
    return f"<b>{lead}{', '.join(map(_typeset, texts))}</b> ±\N{NO-BREAK SPACE}{margin}"


def readout(tensor: Array | None, error: float, status: str, units: Units) -> str:
    error = units.factor * error
    cards = []
    for quantity, meaning in _CARDS.items():
        body, value = "<b>…</b>", ""
        if tensor is not None:
            number = units.factor * float(QUANTITIES[quantity](tensor))
            value = to_known_digits(number, error)
            body = with_error([number], error, f"{symbol(quantity)} = ")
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

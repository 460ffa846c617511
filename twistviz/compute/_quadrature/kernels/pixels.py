"""From quadrature points to a picture."""

from twistviz._checks import Array
from twistviz.compute._quadrature.kernels.jit import kernel
from twistviz.compute._quadrature.kernels.simd import load, store


@kernel
def splat(
    values: Array, turn: Array, action: Array, spacing: float, image: Array, outside: Array
) -> None:
    """Share each point's tensor among the 3×3 nearest pixels, with weights that sum to one.

    Rows of `values` are qx, qy and nine entries. They are mapped by `turn` and `action` first;
    the action is given transposed.
    """
    side = len(image)
    for i in range(len(values)):
        x = (turn[0, 0] * values[i, 0] + turn[0, 1] * values[i, 1]) / spacing + (side - 1) / 2
        y = (turn[1, 0] * values[i, 0] + turn[1, 1] * values[i, 1]) / spacing + (side - 1) / 2
        x, y = min(max(x, -3.0), side + 3.0), min(max(y, -3.0), side + 3.0)
        column, line = round(x), round(y)
        x, y = x - column, y - line
        across = 0.5 * (0.5 - x) ** 2, 0.75 - x * x, 0.5 * (0.5 + x) ** 2
        down = 0.5 * (0.5 - y) ** 2, 0.75 - y * y, 0.5 * (0.5 + y) ** 2
        # The actions keep zz apart, so the first eight entries fill one vector.
        first, last = values[i, 2] * load(action, (0,)), values[i, 10] * action[8, 8]
        for k in range(1, 8):
            first += values[i, 2 + k] * load(action, (k,))
        for a in range(3):
            for b in range(3):
                share, row, place = down[a] * across[b], line + a - 1, column + b - 1
                if 0 <= row < side and 0 <= place < side:
                    store(image, (row, place), load(image, (row, place)) + share * first)
                    image[row, place, 8] += share * last
                else:
                    store(outside, 0, load(outside, 0) + share * first)
                    outside[8] += share * last

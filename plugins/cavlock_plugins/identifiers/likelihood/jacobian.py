"""The model's parameters as one vector, and the analytic derivatives of its response.

The vector is: log |w| of each section, log zeta of each, C by rows, B by columns, D, and the delay.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.identifiers.likelihood.data import Data
from cavlock_plugins.identifiers.likelihood.modal import ModalModel

_POINTS_AT_ONCE = 512


def pack(model: ModalModel) -> Array:
    """Return the parameter vector."""
    poles = np.log(np.maximum(np.abs([model.rates, model.dampings]), np.finfo(float).tiny))
    parts = poles, model.c, model.b.T, model.d, [model.delay]
    return np.concatenate([np.ravel(part) for part in parts])


def split(model: ModalModel, vector: Array) -> list[Array]:
    """Return views of a vector laid out like the parameters: rates, dampings, C, B, D and the delay."""
    sections = len(model.sizes)
    ends = np.cumsum([sections, sections, model.c.size, model.b.size, model.d.size])
    rates, dampings, c, b, d, delay = np.split(vector, ends)
    return [
        rates,
        dampings,
        c.reshape(model.c.shape),
        b.reshape(model.b.T.shape).T,
        d.reshape(model.d.shape),
        delay,
    ]


def unpack(model: ModalModel, vector: Array) -> ModalModel:
    """Return a model of the same structure with these parameters."""
    rates, dampings, c, b, d, delay = split(model, vector)
    rates = np.where(model.rates < 0, -1, 1) * np.exp(rates)
    return replace(model, rates=rates, dampings=np.exp(dampings), b=b, c=c, d=d, delay=float(delay[0]))


def derivatives(model: ModalModel, s: Array) -> Iterator[tuple[int, int, Array, Array]]:
    """Yield, for each entry: its output, its input, the parameters that it depends on, and their rows.

    The rows (parameters x points) are the derivatives without the delay's phase factor. One more row follows:
    the entry's response without that factor. The array is reused from one entry to the next.
    """
    (outputs, inputs), states, sections = model.d.shape, model.order, len(model.sizes)
    own, crossed = model.resolvent(s)
    places = split(model, np.arange(len(pack(model))))
    driven = [own * b[:, None] + crossed * b[model.partner, None] for b in model.b.T]
    moving = [s * x - b[:, None] for x, b in zip(driven, model.b.T, strict=True)]
    paired = model.sizes == 2
    friction = (model.a[model.last, model.last] * paired)[:, None]
    rows = np.empty((2 * sections + 2 * states + 3, len(s)), complex)
    by_rate, by_damping, by_c, by_b = np.split(rows[:-3], np.cumsum([sections, sections, states]))
    for i in range(outputs):
        sensed = own * model.c[i, :, None] - crossed * model.c[i, model.partner, None]
        rubbed = friction * sensed[model.last]
        for j in range(inputs):
            product = sensed * moving[j]
            np.add(product[model.first], product[model.last] * paired[:, None], out=by_rate)
            np.multiply(rubbed, driven[j][model.last], out=by_damping)
            by_c[:], by_b[:] = driven[j], sensed
            rows[-1] = (model.c[i] @ driven[j].view(float)).view(complex) + model.d[i, j]
            rows[-3], rows[-2] = 1, -s * rows[-1]
            index = np.concatenate(
                [*places[:2], places[2][i], places[3][:, j], places[4][i, j, None], places[5]]
            )
            yield i, j, index, rows


def normal_equations(model: ModalModel, data: Data) -> tuple[Array, Array]:
    """Return J'J and J'r, with r the weighted error of the data against the model. Memory does not grow."""
    count = len(pack(model))
    total = np.zeros((count + 1, count + 1))
    for start in range(0, len(data.s), _POINTS_AT_ONCE):
        part = data.at(slice(start, start + _POINTS_AT_ONCE)).advanced(model.delay)
        for i, j, index, rows in derivatives(model, part.s):
            rows[-1] = part.values[:, i, j] - rows[-1]
            real = rows.view(float)
            real *= np.repeat(part.weights[:, i, j], 2)
            where = np.append(index, count)
            total[np.ix_(where, where)] += real @ real.T
    return total[:-1, :-1], total[:-1, -1]

"""Thesing's rule for the polynomial family, one node at a time in plain NumPy."""

from itertools import product

import numpy as np
from reference import euclidean, polynomial


def _leave_one_out(matrix, drift):
    size, terms = drift.shape
    inverse = np.linalg.inv(np.block([[matrix, drift], [drift.T, np.zeros((terms, terms))]]))[:size, :size]
    return inverse / np.diag(inverse)


def _order(points, values, linear):
    errors = np.full((3, len(points)), np.inf)
    for order in range(3):
        drift = polynomial(points, order)
        leverage = (np.linalg.qr(drift)[0] ** 2).sum(axis=1)
        if np.linalg.matrix_rank(drift, 1e-7) == drift.shape[1] and leverage.max() < 1 - 1e-9:
            errors[order] = abs(values @ _leave_one_out(linear, drift))
    return int(np.argmin(np.argsort(np.argsort(errors, axis=0, kind="stable"), axis=0).sum(axis=1)))


def _fit(form, terms, drift, values):
    """The coefficients, the sum of squared errors and of their variances; None for a form that is dropped."""
    old = np.array([0, 1.0, 0, 0])
    for turn in range(1, 26):
        weights = _leave_one_out(np.tensordot(old, terms, 1), drift)
        squares, shares = (values @ weights) ** 2, (weights * (terms @ weights)).sum(axis=1)
        new = np.zeros(4)
        new[form] = np.linalg.lstsq(shares[form].T, squares)[0]
        new = old + (1e-5 if turn > 15 else 0.1 if turn > 12 else 0.5 if turn > 10 else 1) * (new - old)
        if min(new[0], new[1], new[3]) < 0 or new[2] < -10 / 3 * np.sqrt(new[1] * new[3]):
            return None
        if (abs(new - old) <= 1e-5 * abs(old)).all():
            return new, squares.sum(), old @ shares.sum(axis=1)
        old = new
    return None


def identify_and_krige(coords, values, target, count, select="ratio", nugget=True):
    """The estimate, its variance and the order at one target."""
    near = np.argsort(np.linalg.norm(coords - target, axis=1), kind="stable")[:count]
    points, values = coords[near] - target, values[near]
    points = np.vstack([points / np.abs(points).max(), [0, 0]])
    h = euclidean(points, points)
    terms = np.stack([np.eye(count + 1), -h, h**3, -(h**5)])
    order = _order(points[:-1], values, terms[1, :-1, :-1])
    drift = polynomial(points, order)
    forms = [np.array(f) for f in product((False, True), repeat=4) if any(f) and not any(f[order + 2 :])]
    fits = [_fit(form, terms[:, :-1, :-1], drift[:-1], values) for form in forms if nugget or not form[0]]
    score = (lambda fit: abs(fit[1] / fit[2] - 1)) if select == "ratio" else (lambda fit: fit[1])
    matrix = np.tensordot(min(filter(None, fits), key=score)[0], terms, 1)
    weights = _leave_one_out(matrix, drift)[:, -1]
    return -weights[:-1] @ values, weights @ matrix @ weights, order

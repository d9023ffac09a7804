"""The paper's algorithms a second time, with no short cut: recursion, whole graphs, and every connection listed.

This shares no code with the package. An equation is a set of (variable, order, shift).
"""

import random
from itertools import combinations, product

import numpy as np


class EndlessError(Exception):
    """An equation is still exposed after more rounds than any of these small systems can need."""


def random_rows(seed, lags=(0, 0, 1, 1, 2), orders=(0, 0, 1)):
    """Per equation, some (variable, order, lag)."""
    draw = random.Random(seed)
    size = draw.randint(2, 6)
    return [
        [(draw.randrange(size), draw.choice(orders), draw.choice(lags)) for _ in range(draw.randint(1, 4))]
        for _ in range(size)
    ]


def is_singular(rows):
    """Definition 2.8: some equations have fewer classes than they are. `rows` has each equation's classes."""
    subsets = (subset for size in range(len(rows)) for subset in combinations(rows, size + 1))
    return any(len(subset) > len(set().union(*subset)) for subset in subsets)


def all_connections(exposed, paths):
    """Section 3.3: one path (source, class, target, b) into each matched equation, such that they are connected."""
    targets = sorted({path[2] for path in paths})
    for chosen in product(*([path for path in paths if path[2] == target] for target in targets)):
        joined = {exposed}
        for _ in chosen:
            joined.update(*({source, target} for source, _, target, _ in chosen if joined & {source, target}))
        if joined >= set(targets):
            yield chosen


def linear_system(equations, connection):
    """A and b of (3.9)."""
    matrix = np.zeros((len(connection), len(equations)))
    for row, (source, _, target, _) in enumerate(connection):
        matrix[row, [equations.index(source), equations.index(target)]] = 1, -1
    return matrix, np.array([path[3] for path in connection], float)


def greatest_nu(exposed, paths):
    """Lines 1 to 5 of Algorithm 3."""
    equations = sorted({exposed, *(path[2] for path in paths)})
    most = np.zeros(len(equations))
    for connection in all_connections(exposed, paths) if paths else ():
        nu = np.linalg.lstsq(*linear_system(equations, connection), rcond=None)[0]
        most = np.maximum(most, nu - nu.min())
    return dict(zip(equations, map(round, most), strict=True))


class Printed:
    def __init__(self, rows):
        self.graph = [{(variable, order, -lag) for variable, order, lag in row} for row in rows]
        self.shifts, self.differentiations = [0] * len(rows), [0] * len(rows)

    def algorithm_5(self):
        given = len(self.graph)
        self.algorithm_4("shift")
        self.linearize()
        self.algorithm_4("dif")
        return tuple(self.shifts[:given]), tuple(self.differentiations[:given])

    def algorithm_4(self, kind):
        assign = {}
        for start in range(len(self.graph)):
            for _ in range(60):
                rows = [{(i, n if kind == "shift" else k) for i, k, n in row if n >= 0} for row in self.graph]
                classes = set().union(*rows)
                lower = {(i, k) for i, k in classes for j, more in classes if i == j and more > k}
                rows = [sorted(row - lower) for row in rows]
                colour_v, colour_e = set(), set()
                if self.algorithm_1(rows, start, assign, colour_v, colour_e):
                    break
                if kind == "shift":
                    self.algorithm_3(rows, start, assign, colour_e)
                for equation in colour_e:
                    self.algorithm_6(equation, kind)
                assign.update({(i, k + 1): assign[i, k] for i, k in colour_v})
            else:
                raise EndlessError

    def algorithm_1(self, rows, equation, assign, colour_v, colour_e):
        colour_e.add(equation)
        for vertex in rows[equation]:
            if vertex not in colour_v:
                colour_v.add(vertex)
                if vertex not in assign or self.algorithm_1(rows, assign[vertex], assign, colour_v, colour_e):
                    assign[vertex] = equation
                    return True
        return False

    def algorithm_3(self, rows, exposed, assign, colour_e):
        def highest(equation, vertex):
            return max(k for i, k, n in self.graph[equation] if (i, n) == vertex)

        paths = [
            (source, vertex, assign[vertex], highest(assign[vertex], vertex) - highest(source, vertex))
            for source in colour_e
            for vertex in rows[source]
            if assign[vertex] != source
        ]
        for equation, times in greatest_nu(exposed, paths).items():
            for _ in range(times):
                self.algorithm_6(equation, "dif")

    def algorithm_6(self, equation, kind):
        if kind == "shift":
            self.graph[equation] = {(i, k, n + 1) for i, k, n in self.graph[equation]}
            self.shifts[equation] += 1
        else:
            self.graph[equation] |= {(i, k + 1, n) for i, k, n in self.graph[equation]}
            self.differentiations[equation] += 1

    def linearize(self):
        """Theorem 3.18."""
        present = {name for row in self.graph for name in row if name[2] >= 0}
        new = 1 + max(i for row in self.graph for i, _, _ in row)
        for x in sorted({i for i, k, _ in present if k >= 2}):
            q = max(k for i, k, _ in present if i == x)
            y = [x, *range(new, new := new + q - 1)]
            self.graph = [
                {(i, k, n) if i != x else (y[k], 0, n) if k < q else (y[q - 1], k - q + 1, n) for i, k, n in row}
                for row in self.graph
            ]
            for p in range(1, q):
                shift = max(n for i, k, n in present if i == x and k >= p)
                self.graph.append({(y[p - 1], 1, shift), (y[p], 0, shift)})
                self.shifts.append(shift)
                self.differentiations.append(0)

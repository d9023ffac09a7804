"""Ahrens and Unger, "The Pantelides algorithm for delay differential-algebraic equations", step by step.

| in the paper | here |
|---|---|
| the language L, equations, Algorithm 6 | `ddae.py` |
| Definitions 2.1 and 3.5: the graphs | `graphs.py` |
| Algorithm 1, Definition 2.8, Proposition 2.10 | `augment.py` |
| section 3.3, Algorithm 3, Theorem 3.14 | `connections.py` |
| section 3.4, Theorem 3.18 | `linearization.py` |
| Algorithms 2, 4 and 5 | `algorithm.py` |

Example 3.1 is `x1' = f1`, `0 = x1 - x2(t - tau) + f2`:

>>> run = pantelides_ddae(Ddae.from_rows([[(0, 1, 0)], [(0, 0, 0), (1, 0, 1)]]))
>>> run.shifts, run.differentiations
((1, 1), (0, 1))
"""

from .algorithm import Run, pantelides, pantelides_ddae
from .augment import augment_path, singular_subset, singular_subsets
from .budget import BUDGET
from .connections import Link, connections, solve_programme
from .ddae import Ddae, Equation, Symbol, common_delay
from .graphs import Graph, ddae_graph, differentiation_graph, shifting_graph
from .linearization import trimmed_linearization
from .trace import Moment, Step

__all__ = [
    "BUDGET",
    "Ddae",
    "Equation",
    "Graph",
    "Link",
    "Moment",
    "Run",
    "Step",
    "Symbol",
    "augment_path",
    "common_delay",
    "connections",
    "ddae_graph",
    "differentiation_graph",
    "pantelides",
    "pantelides_ddae",
    "shifting_graph",
    "singular_subset",
    "singular_subsets",
    "solve_programme",
    "trimmed_linearization",
]

"""The reader against a generated LALR parser, on the pendulums: parsers.py [SIZE]. Needs lark.

The grammar covers only what that model uses, which favours lark.
"""

import sys
import time

from lark import Lark
from speed import model_text

from modelica_ddae.model.workspace import workspace
from modelica_ddae.read.text import read_text

GRAMMAR = r"""
start: "model" NAME declaration* "equation" equation* "end" NAME ";"
declaration: "parameter"? NAME component ("," component)* ";"
component: NAME ["(" modifier ("," modifier)* ")"] ["=" sum]
modifier: NAME "=" sum
equation: sum "=" sum ";"
?sum: SIGN? product (SIGN product)*
?product: power (/[*\/]/ power)*
?power: atom ("^" atom)?
?atom: NUMBER | NAME | NAME "(" sum ("," sum)* ")" | "(" sum ")"
SIGN: "+" | "-"
%import common.CNAME -> NAME
%import common (NUMBER, WS)
%ignore WS
"""


def main(size: str = "100000") -> None:
    text = model_text("pendulums", int(size))
    print("| parser | CPU time |\n|---|---|")
    for name, parse in (("recursive descent", read_text), ("lark, LALR", Lark(GRAMMAR, parser="lalr").parse)):
        with workspace(release=True):
            began = time.process_time()
            parse(text)
            print(f"| {name} | {time.process_time() - began:.1f} s |")


if __name__ == "__main__":
    main(*sys.argv[1:])

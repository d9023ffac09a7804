"""Parses equations and statements."""

from __future__ import annotations

from functools import cached_property

from ..messages.errors import InputError, Position
from ..model import limits
from ..model.expression import TRUE, Expr
from ..model.flat import Assignment, Branch, Clause, Effect, Equation, For, If, Jump, When, While
from .expressions import ExpressionParser
from .shapes import equations_by_template

_ENDS = frozenset(
    {"end", "else", "elseif", "elsewhen", "equation", "algorithm", "public", "protected", "external", "annotation", ""}
)
_WHOLES = frozenset({"tuple", "array", "call", "named"})
_COMPOUND = frozenset({"if", "when", "for", "while", "break", "return", "connect", "#UNKNOWN STATEMENT#"})


def _is_assignable(left: Expr) -> bool:
    """Whether this may stand left of `:=`. omc also prints an array or a record of variables there."""
    if left.op in ("index", "field"):
        return _is_assignable(left.args[0])
    return left.op in ("ref", "nothing") or (left.op in _WHOLES and all(map(_is_assignable, left.args)))


class ClauseParser(ExpressionParser):
    _loops = 0  # around the present statement

    @cached_property
    def equations_by_template(self) -> dict[int, Equation]:
        return equations_by_template(self)

    def clauses(self, statements: bool) -> tuple[Clause, ...]:
        """Reads equations or statements, up to the end of their section or branch."""
        clauses: list[Clause] = []
        tokens, ready = self.tokens, {} if statements else self.equations_by_template
        while (token := tokens[self.at]) not in _ENDS and (token != "initial" or tokens[self.at + 1] == "("):
            if self.at in ready:
                clauses.append(ready[self.at])
                self.at = tokens.index(";", self.at) + 1
            else:
                is_compound = token in _COMPOUND and (statements or not self._begins_with_if_expression())
                clauses.append(self._compound(statements) if is_compound else self._simple(statements))
                self.expect(";")
        return tuple(clauses)

    def _begins_with_if_expression(self) -> bool:
        """Whether each `if` has its `else` before `=`, as when omc prints a bare if-expression on the left side."""
        tokens, at = self.tokens, self.at
        if tokens[at] != "if":
            return False
        depth = open_ifs = 0
        while (token := tokens[at]) not in (";", "") and (depth or token != "="):
            if token == "then" and tokens[at + 1] in _ENDS:  # an empty branch
                return False
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            open_ifs += (token == "if") - (token == "else")
            at += 1
        return token == "=" and not open_ifs

    def _simple(self, statements: bool) -> Clause:
        position = Position(self.source, self.at)
        left = self.outer_expression()
        if self.take(":=" if statements else "="):
            if statements and not _is_assignable(left):
                raise InputError("syntax", "The left side of `:=` has to be a variable, or a part of one.", position)
            right = self.outer_expression()
        elif left.op in ("builtin", "call") and self.tokens[self.at] not in ("=", ":="):
            if left.name.startswith("Connections."):
                self.not_flat(f"a call of {left.name}")
            right = None
        else:
            self.fail("`:=`" if statements else "`=`")
        description, annotation = ("", ()) if self.tokens[self.at] == ";" else (self.description(), self.annotation())
        if right is None:
            return Effect(left, position)
        if statements:
            return Assignment(left, right, position)
        return Equation(left, right, position, description, annotation)

    def _compound(self, statements: bool) -> Clause:
        position = self.position()
        keyword = self.tokens[self.at]
        if keyword == "connect":
            self.not_flat("a connect-equation")
        if keyword[0] == "#":
            message = "omc has lost a statement here while printing Base Modelica."
            remedy = "Give the source model, or omc's flat Modelica of it, which has the statement."
            raise InputError("lost_statement", message, position, remedy)
        if not statements and keyword in ("while", "break", "return"):
            self.fail("an equation")
        if keyword == "break" and not self._loops:
            raise self._stray_break()
        self.at += 1
        self.nest(1)
        clause: Clause
        if keyword in ("break", "return"):
            clause = Jump(keyword, position)
        elif keyword == "for":
            iterators = self.iterators(outer=True)
            self.nest(len(iterators) - 1)
            body = self._loop_body(statements, "for")
            self.nest(1 - len(iterators))
            for iterator, values in reversed(iterators):
                clause = For(iterator, values, body, position)
                body = (clause,)
        elif keyword == "while":
            clause = While(self.outer_expression(), self._loop_body(statements, "while"), position)
        else:
            branches = self._branches(statements, keyword)
            clause = If(branches, position) if keyword == "if" else When(branches, position)
        self.nest(-1)
        self.description()
        annotation = self.annotation()
        return clause._replace(annotation=annotation) if isinstance(clause, When) else clause

    def _stray_break(self) -> InputError:
        if not self.dialect:
            return InputError("syntax", "This `break` is in no loop.", self.position())
        message = "This `break` is in no loop: omc has unrolled the loop, and the text does not show where that ended."
        remedy = "Give the source model, or save its Base Modelica without the option scalarize."
        return InputError("lost_statement", message, self.position(), remedy)

    def _loop_body(self, statements: bool, keyword: str) -> tuple[Clause, ...]:
        self.expect("loop")
        self._loops += 1
        body = self.clauses(statements)
        self._loops -= 1
        self.expect("end")
        self.expect(keyword)
        return body

    def _branches(self, statements: bool, keyword: str) -> tuple[Branch, ...]:
        branches: list[Branch] = []
        while True:
            if len(branches) == limits.EXPRESSION_DEPTH:
                raise limits.too_deep("These branches are", limits.EXPRESSION_DEPTH, self.position())
            condition = self.outer_expression()
            self.expect("then")
            branches.append(Branch(condition, self.clauses(statements)))
            if not self.take("else" + keyword):
                break
        if keyword == "if" and self.take("else"):
            branches.append(Branch(TRUE, self.clauses(statements)))
        self.expect("end")
        self.expect(keyword)
        return tuple(branches)

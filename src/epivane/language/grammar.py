"""One statement's text to its tree."""

import io
import re
import sys
from functools import cache
from typing import Any

import lark
from lark import Lark, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.exceptions import VisitError

from epivane.language.builder import Builder
from epivane.language.source import Fault, Line
from epivane.native.cache import cached, key_of

GRAMMAR = r"""
?statement: _POPULATION expr                                   -> population
    | _START expr                                              -> start
    | _WINDOW expr                                             -> window
    | _TIME NAME                                               -> time
    | _DYNAMICS NAME options                                   -> dynamics
    | _STRATA names [_FOR names]                               -> strata
    | _LABELS NAME "=" labels                                  -> label_list
    | _TITLE NAME STRING [_IN STRING]                          -> title
    | _TABLE NAME "[" names "]"                                -> table
    | _INPUT NAME [axes] options                               -> input
    | _STAGES NAME "=" expr [_BY names]                        -> stages
    | _INFECTIONS names                                        -> infections
    | _INITIAL NAME ["[" labels "]"] "=" expr [_AT expr]       -> initial
    | _INITIAL _EQUILIBRIUM                                    -> equilibrium
    | _OBSERVE NAME [axes] "~" expr                            -> noisy
    | _OBSERVE NAME [axes] "=" expr                            -> exact
    | _OBSERVE NAME [axes] "=" expr "~" expr                   -> figure
    | NAME ":" [end] "->" [end] "@" expr [timing] [each]       -> flow
    | NAME [axes] "~" expr                                     -> prior
    | "(" names ")" [axes] "~" expr                            -> shares
    | NAME [axes] "=" expr                                     -> definition
    | NAME "[" labels "]" "=" expr                             -> labelled_definition

end: NAME ("[" selector ("," selector)* "]")?
selector: STRING | NAME NAME?
timing: _AT expr [_EVERY expr] [_UNTIL expr]
each: _FOR NAME _IN names
options: (NAME "=" (NAME | NUMBER))*
?axes: "[" names "]"
names: NAME ("," NAME)*
labels: STRING ("," STRING)*

?expr: both | expr OR both                -> binary
?both: test | both AND test               -> binary
?test: sum | sum COMPARE sum -> binary | sum COMPARE STRING -> has_label
?sum: product | sum (PLUS | MINUS) product -> binary
?product: signed | product TIMES signed   -> binary
?signed: power | MINUS signed -> negative | PLUS signed -> positive
?power: atom | atom POWER signed          -> binary
?atom: NUMBER                             -> number
    | DATE                                -> date
    | NAME                                -> name
    | NAME "(" (argument ("," argument)* ","?)? ")" -> call
    | atom "[" labels "]"                 -> pick
    | "(" expr ")"
?argument: expr | NAME "=" expr           -> keyword

// A statement's first word is a keyword only when no definition, prior or flow of that name follows.
_POPULATION.2: /population\b(?!\s*[=~:\[])/
_START.2: /start\b(?!\s*[=~:\[])/
_WINDOW.2: /window\b(?!\s*[=~:\[])/
_TIME.2: /time\b(?!\s*[=~:\[])/
_DYNAMICS.2: /dynamics\b(?!\s*[=~:\[])/
_STRATA.2: /strata\b(?!\s*[=~:\[])/
_LABELS.2: /labels\b(?!\s*[=~:\[])/
_TITLE.2: /title\b(?!\s*[=~:\[])/
_TABLE.2: /table\b(?!\s*[=~:\[])/
_INPUT.2: /input\b(?!\s*[=~:\[])/
_STAGES.2: /stages\b(?!\s*[=~:\[])/
_INITIAL.2: /initial\b(?!\s*[=~:\[])/
_OBSERVE.2: /observe\b(?!\s*[=~:\[])/
_INFECTIONS.2: /infections\b(?!\s*[=~:\[])/
_EQUILIBRIUM.2: /equilibrium\b(?!\s*[=\[])/
_BY.2: /by\b/
_AT.2: /at\b/
_EVERY.2: /every\b/
_UNTIL.2: /until\b/
_FOR.2: /for\b/
_IN.2: /in\b/
OR.2: /or\b/
AND.2: /and\b/
COMPARE: "<=" | ">=" | "==" | "!=" | "<" | ">"
PLUS: "+"
MINUS: "-"
POWER.2: "^" | "**"
TIMES: "*" | "/"
DATE.3: /[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}(?![\w.])/
NUMBER.2: /([0-9](_?[0-9])*(\.([0-9](_?[0-9])*)?)?|\.[0-9](_?[0-9])*)([eE][-+]?[0-9]+)?/
NAME: /[^\W\d]\w*/
STRING: /"[^"\n]*"|'[^'\n]*'/
%ignore /\s+/
"""
KEYWORDS = re.findall(r"^[A-Z_]+\.2: /([a-z]+)\\b", GRAMMAR, re.MULTILINE)


@cache
def _parser() -> Lark:
    def tables() -> bytes:
        Lark(GRAMMAR, start=["statement", "expr"], parser="lalr", maybe_placeholders=True).save(saved := io.BytesIO())
        return saved.getvalue()

    return Lark.load(io.BytesIO(cached(key_of(f"{lark.__version__} {sys.version}\n{GRAMMAR}"), tables)))


def parse_line(line: Line, start: str = "statement") -> Any:
    """A statement, or with `start="expr"` an expression. Raises Fault."""
    try:
        return Builder(line).transform(_parser().parse(line.code, start=start))
    except UnexpectedInput as error:
        raise _syntax_fault(line, error) from None
    except VisitError as error:
        if isinstance(error.orig_exc, RecursionError):
            raise Fault(line.place(), "This is nested too deeply. Split it into definitions.") from None
        raise error.orig_exc from None
    except RecursionError:
        raise Fault(line.place(), "This is nested too deeply. Split it into definitions.") from None


def _syntax_fault(line: Line, error: UnexpectedInput) -> Fault:
    if isinstance(error, UnexpectedToken) and error.token.type != "$END":
        place, cause = line.place(error.token.start_pos or 0, len(error.token)), f"'{error.token}' is not expected here"
    elif isinstance(error, UnexpectedCharacters):
        place, cause = line.place(error.pos_in_stream or 0), f"{error.char!r} has no meaning here"
    else:
        place, cause = line.place(len(line.code.rstrip()) - 1), "The statement stops too soon"
    return Fault(place, f"{cause}. {line.advice()}")

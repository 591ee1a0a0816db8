"""The commonest forms of question, in words for a reader who doesn't know the language."""

from epivane.forecasting.questions import AnswerDraws
from epivane.language.expressions import Call, Expression, Name
from epivane.language.parser import read_expression
from epivane.language.titles import Titles

_SIDES = {">": "above", ">=": "at or above", "<": "below", "<=": "at or below"}
_SUMMARIES = {
    "highest": "{}, at the highest",
    "lowest": "{}, at the lowest",
    "average": "{}, on average",
    "cumulative": "{}, in total",
    "peak_day": "{}: the day of the peak",
}


def question_words(answer: AnswerDraws, titles: Titles) -> str:
    """Any other form is given as it was written."""

    def series(expression: Expression) -> str | None:
        match expression:
            case Name(name) | Call("total", (Name(name),)):
                return titles.words(name)
        return None

    level = f"{answer.threshold.value:,.10g}" if answer.threshold else None
    match question := read_expression(answer.question, "--ask"):
        case Call(">" | ">=" as sign, (Call("highest", (x,), ()), _)) | Call(
            "<" | "<=" as sign, (Call("lowest", (x,), ()), _)
        ):
            if level and series(x):
                return f"{series(x)} {_SIDES[sign]} {level} at any time"
        case Call("first_day" | "last_day" as end, (Call(sign, (x, _)),), ()) if sign in _SIDES and level and series(x):
            return f"{series(x)}: the {end.replace('_', ' ')} {_SIDES[sign]} {level}"
        case Call(function, (x,), ()) if function in _SUMMARIES and series(x):
            return _SUMMARIES[function].format(series(x))
    return series(question) or answer.question

"""epivane.explain"""

from itertools import groupby

from epivane.api.base import Answer
from epivane.codes import explanations
from epivane.errors import EpivaneError, did_you_mean, warning
from epivane.output.text.blocks import Lines


def explain(code: str | None = None) -> Answer:
    """What a warning's or an error's code means, and how to mend it. With no code, list them all."""
    from epivane.diagnostics.cautions import undermines

    known = explanations()
    if code is None:
        groups = groupby(known.values(), lambda x: f"{x.kind.capitalize()}s: {x.subject.lower()}")
        blocks = [Lines([", ".join(x.code for x in group)], title) for title, group in groups]
        return Answer({"codes": [vars(x) for x in known.values()]}, [*blocks])
    if (found := known.get(word := str(code).strip("[] ").lower())) is None:
        raise EpivaneError(f"There is no code '{code}'.{did_you_mean(word, known)} 'epivane explain' lists them all.")
    is_grave = undermines(warning(word, ""))
    gravity = "Until it is settled, a fit states no trend, peak or forecast." if is_grave else ""
    lines = Lines([found.cause, found.fix, gravity], f"{word} ({found.kind})")
    return Answer(vars(found) | {"replaces_headlines": is_grave}, [lines])

"""A user's text as LaTeX and as Markdown, in which it stays text."""

import re
import unicodedata

from epivane.errors import printable

_GREEK_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
GREEK = frozenset((*_GREEK_NAMES.split(), "phi", "chi", "psi", "omega", *_CAPITALS))
_SPECIAL = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "-": "-{}",  # so that a flag's two hyphens don't become a dash
    "≤": r"\ensuremath{\le}",
    "≥": r"\ensuremath{\ge}",
    "−": r"\ensuremath{-}",
}
_PUNCTUATION = "–—‘’“”…€‰"
_NOT_IN_T1 = "ĦħĸĿŀŉŦŧſ"  # the Latin letters below U+0180 that pdflatex has no glyph for
_LONG_WORD = 22  # characters, after which a word may be broken


def greek_name(letter: str) -> str | None:
    """The LaTeX name of a Greek letter, if it has one."""
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    name = words[-1].lower() if "SMALL" in words else words[-1].capitalize() if words else ""
    return name if words[:1] == ["GREEK"] and name in GREEK else None


def latex_text(text: str) -> str:
    """For pdflatex with the T1 encoding. A character that it can't set is given by its code, as [U+4E2D]."""

    def word(letters: str) -> str:
        parts = [_character(letter) for letter in letters]
        if len(letters) > _LONG_WORD:
            return r"\allowbreak{}".join(parts)
        return "".join(parts) if "--" in letters else "".join(parts).replace("-{}", "-")

    return re.sub(
        r"\S+", lambda match: word(match[0]), printable(unicodedata.normalize("NFC", text)).replace("\n", " ")
    )


def _character(letter: str) -> str:
    if letter in _SPECIAL:
        return _SPECIAL[letter]
    if name := greek_name(letter):
        return rf"\ensuremath{{\{name}}}"
    is_set = (ord(letter) < 0x180 and letter not in _NOT_IN_T1) or letter in _PUNCTUATION
    return letter if is_set else f"{{[}}U+{ord(letter):04X}{{]}}"


def markdown_text(text: str) -> str:
    plain = re.sub(r"[\\`*_{}\[\]<>|$#&~@^]", lambda sign: f"\\{sign[0]}", printable(text).replace("\n", " "))
    return re.sub(r"^(\s*\d*)([-+=]|(?<=\d)[.)](?=\s))", r"\1\\\2", plain)  # which would open a list

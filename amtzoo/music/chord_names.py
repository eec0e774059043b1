"""Harte labels from the chord names of lead sheets."""

import re

from amtzoo.music.notes import PITCH_CLASSES

_DEGREE = r"[b#]*(?:1[0-3]|[1-9])"
_LIST = rf"\(\*?{_DEGREE}(?:,\*?{_DEGREE})*\)"
# The shorthands that mir_eval can score.
_SHORTHAND = "maj|min|dim|aug|1|5|sus2|sus4|maj6|min6|7|maj7|min7|dim7|hdim7|minmaj7"
_SHORTHAND += "|9|maj9|min9|11|min11|13|maj13|min13"
_HARTE = re.compile(
    rf"[NX]|[A-G](?:b*|#*)(?::(?:(?:{_SHORTHAND})(?:{_LIST})?|{_LIST}))?(?:/{_DEGREE})?"
)
_PLAIN = re.compile(r"([A-G][b#]?):?(.*?)(?:/([A-G][b#]?))?")
_BASS_DEGREES = ("1", "b2", "2", "b3", "3", "4", "b5", "5", "b6", "6", "b7", "7")

# Each word's spellings, reduced to one. Only the case of a lone M tells major from minor.
_SPELLINGS = (
    (r"half-?dim(?:inished)?7?|[øØ]7?", "m7b5"),
    (r"dim(?:inished)?|[°º]", "o"),
    (r"omit", "no"),
    (r"dom(?:inant)?", ""),
    (r"aug(?:mented)?", "+"),
    (r"[Δ△∆^](?!\d)", "M7"),
    (r"^m(?=\(?maj)", "m"),
    (r"maj(?:or)?|ma(?!dd|lt)|[Δ△∆^]", "M"),
    (r"min(?:or)?|mi|^[-−–]", "m"),
    (r"6/9|6add9", "69"),
    (r"(?<=m)/(?=M)|[(),]", " "),
)
_CHANGE = r"sus[24]?|alt|no[35]|(?:add)?[-+b#](?:5|6|9|11|13)|(?:add)?(?:2|4|6|9|11|13)|\+"
_QUALITY = re.compile(rf"([mo+]?)(?: ?(M))?(69|5|6|7|9|11|13|)((?: *(?:{_CHANGE}))*) *")
_ADDED = {"69": ["9"], "9": ["9"], "11": ["9", "11"], "13": ["9", "11", "13"]}
_WITH_SEVENTH = {
    ("", "b7"): "7",
    ("", "7"): "maj7",
    ("", "6"): "maj6",
    ("m", "b7"): "min7",
    ("m", "7"): "minmaj7",
    ("m", "6"): "min6",
    ("o", "b7"): "hdim7",
    ("o", "bb7"): "dim7",
}
_TRIADS = {"": "maj", "m": "min", "o": "dim", "+": "aug"}


def harte(name: str) -> str | None:
    """A Harte label that mir_eval can score, from one or from a name such as F#m7/A; else None."""
    name = name.replace(" ", "").replace("♯", "#").replace("♭", "b")
    if name.upper().replace(".", "") in ("N", "NC", "N/C", "NOCHORD"):
        return "N"
    root, colon, quality = name.partition(":")
    if colon:
        name = f"{root.capitalize()}:{quality}"
    # Where the quality is spelt out, case carries no meaning.
    if _HARTE.fullmatch(label := f"{root.capitalize()}:{quality.lower()}" if colon else name):
        return label
    if len(name) > 40 or not (plain := _PLAIN.fullmatch(name)):
        return None
    root, quality, bass = plain.groups()
    label = f"{root}:{_shorthand(quality) or quality.lower()}"
    if bass:
        label += f"/{_BASS_DEGREES[(_semitone(bass) - _semitone(root)) % 12]}"
    return label if _HARTE.fullmatch(label) else None


def _semitone(name: str) -> int:
    return PITCH_CLASSES.index(name[0]) + name.count("#") - name.count("b")


def _shorthand(quality: str) -> str | None:
    """Harte's shorthand and degrees for what follows the root, such as `m7(b5)` or `9sus`."""
    for spellings, word in _SPELLINGS:
        quality = re.sub(spellings, word, quality, flags=re.IGNORECASE)
    parsed = _QUALITY.fullmatch("".join(c if c == "M" else c.lower() for c in quality))
    if not parsed:
        return None
    triad, major, number, rest = parsed.groups()
    if number == "5":
        return {"": "5", "+": "aug"}.get(triad) if not major and not rest else None
    seventh = "6" if number in ("6", "69") else "" if not number else "7" if major else "b7"
    seventh = "bb7" if (triad, seventh) == ("o", "b7") else seventh
    degrees, suspended = list(_ADDED.get(number, ())), ""
    for change in re.findall(_CHANGE, rest):
        degree = change.removeprefix("add").replace("-", "b").replace("+", "#")
        if change.startswith("sus"):
            suspended = "sus2" if change == "sus2" else "sus4"
        elif degree in ("#", "#5") and not triad:
            triad = "+"
        elif degree == "b5" and triad == "m":
            triad = "o"
        elif degree in ("b5", "#5", "#"):
            degrees += ["*5", "b5" if degree == "b5" else "#5"]
        elif change == "alt":
            seventh, degrees = seventh or "b7", [*degrees, "*5", "b9", "#9", "#11", "b13"]
        elif change.startswith("no"):
            degrees.append("*b3" if change == "no3" and triad in ("m", "o") else f"*{change[2:]}")
        else:  # an altered degree takes the place of the plain one
            degrees = [d for d in degrees if d != degree.lstrip("b#")] + [degree]
    if suspended and triad:
        return None
    name = suspended or _WITH_SEVENTH.get((triad, seventh), _TRIADS[triad])
    if seventh and (suspended or (triad, seventh) not in _WITH_SEVENTH):
        degrees.insert(0, seventh)
    if name in ("7", "maj7", "min7"):  # these have shorthands for their ninths and beyond
        for top in ("13", "11", "9"):
            longer = name[:-1] + top
            if int(top) <= int(number or 0) and {*_ADDED[top]} <= {*degrees} and longer != "maj11":
                name, degrees = longer, [d for d in degrees if d not in _ADDED[top]]
                break
    return f"{name}({','.join(dict.fromkeys(degrees))})" if degrees else name

"""What music21 would misread in a MusicXML document, mended or measured before it sees it."""

import re
from xml.etree.ElementTree import Element

_NUMBER = r"\d+(?:[.,]\d+)?"
_RANGE = re.compile(rf"({_NUMBER})(?:\s*[-–—~]\s*({_NUMBER}))?")


def silence_cue_notes(root: Element) -> None:
    """Cue notes take up time but are not played: leave a rest in their place.

    A hidden one cues nobody. It is how scores write out an ornament for playback, and it stays.
    """
    for measure in root.iterfind("part/measure"):
        chords: list[list[Element]] = []
        for note in measure.findall("note"):
            if note.find("chord") is None or not chords:
                chords.append([])
            chords[-1].append(note)
        for notes in chords:
            played = [note for note in notes if note.find("cue") is None or _is_hidden(note)]
            if played == notes:
                continue
            if not played and notes[0].find("grace") is None:
                played = notes[:1]
                for pitch in (*notes[0].findall("pitch"), *notes[0].findall("unpitched")):
                    pitch.clear()
                    pitch.tag = "rest"
            for note in notes:
                if note not in played:
                    measure.remove(note)
            if played and (sign := played[0].find("chord")) is not None:
                played[0].remove(sign)


def _is_hidden(note: Element) -> bool:
    return note.get("print-object") == "no"


def settle_tempo_marks(root: Element) -> None:
    """Give a metronome mark such as "c. 60" or "60-66" its `sound` tempo, or else its number."""
    for direction in root.iterfind("part/measure/direction"):
        for mark in direction.iterfind("direction-type/metronome"):
            rate = mark.find("per-minute")
            text = "" if rate is None else (rate.text or "").strip()
            if re.fullmatch(r"\d+(?:\.\d+)?", text):
                continue
            if direction.find("sound[@tempo]") is not None:
                mark.clear()
                mark.tag = "words"
            elif rate is not None and (found := _RANGE.search(text)):
                ends = [float(number.replace(",", ".")) for number in found.groups() if number]
                rate.text = str(sum(ends) / len(ends))


def forwarded_lengths(root: Element) -> dict[int, float]:
    """By bar, the quarter notes that a `forward` reaches. music21 drops one at a bar's end."""
    lengths: dict[int, float] = {}
    for part in root.iterfind("part"):
        divisions = 1.0
        for index, measure in enumerate(part.iterfind("measure")):
            now = 0.0
            for element in measure:
                divisions = float(element.findtext("divisions") or divisions)
                step = float(element.findtext("duration") or 0) / divisions
                if element.tag == "backup":
                    now -= step
                elif element.tag == "note" and element.find("chord") is None:
                    now += step
                elif element.tag == "forward":
                    now += step
                    lengths[index] = max(lengths.get(index, 0.0), round(now, 6))
    return lengths

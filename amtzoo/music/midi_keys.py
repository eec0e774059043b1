"""From a MIDI file's key and pedal messages to notes that end where their sound does."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

from amtzoo.music.midi_events import CONTROL, NOTE_OFF, NOTE_ON, PROGRAM, Event, Track
from amtzoo.music.types import Note

type Span = tuple[float, float]

DRUM_CHANNEL = 9
PIANO = (-1, 0)  # (channel, program) that stands for every piano track: they share their pedals
_SUSTAIN, _SOSTENUTO, _ALL_SOUND_OFF, _RESET_CONTROLLERS = 64, 66, 120, 121
# All Notes Off is 123, and the four changes of mode after it imply it.
_RELEASE_ALL = (_ALL_SOUND_OFF, 123, 124, 125, 126, 127)


@dataclass
class Instrument:
    """What was played on one instrument, over all its tracks and channels."""

    notes: list[Note] = field(default_factory=list)  # each up to its key's release
    silenced: list[float] = field(default_factory=list)  # each note's next All Sound Off
    sustain: list[Span] = field(default_factory=list)
    sostenuto: list[Span] = field(default_factory=list)

    def pedalled(self) -> list[Note]:
        """The notes as the pedals hold them, up to the key's next strike."""
        strikes = defaultdict(list)
        for note in sorted(self.notes, key=lambda note: note.onset):
            strikes[note.pitch].append(note.onset)
        sustain, sostenuto = merged(self.sustain), merged(self.sostenuto)
        held = []
        for note, silenced in zip(self.notes, self.silenced, strict=True):
            end = note.offset
            down, up = _latest(sostenuto, end)
            if (
                note.onset <= down < end
            ):  # it holds only the keys that were down when it was pressed
                end = max(end, up)
            end = max(end, _latest(sustain, end)[1])
            end = min(end, silenced, _next(strikes[note.pitch], note.onset))
            held.append(replace(note, offset=end) if end > note.offset else note)
        return held


def instruments(tracks: list[Track]) -> dict[tuple[int, int], Instrument]:
    """The pitched instruments by (channel, program), with all pianos under PIANO."""
    programs = {e.channel: e.number for track in tracks for e in track.events if e.kind == PROGRAM}
    end = max((track.end for track in tracks), default=0.0)
    # These act on their whole channel, whichever track they stand in.
    modes = sorted(
        event
        for track in tracks
        for event in track.events
        if event.kind == CONTROL and event.number >= _ALL_SOUND_OFF
    )

    def times(channel: int, controllers: Collection[int]) -> list[float]:
        return [e.time for e in modes if e.channel == channel and e.number in controllers]

    found: dict[tuple[int, int], Instrument] = defaultdict(Instrument)
    for track in tracks:
        for channel in sorted({event.channel for event in track.events} - {DRUM_CHANNEL}):
            events = [event for event in track.events if event.channel == channel]
            own = [event.number for event in events if event.kind == PROGRAM]
            program = own[-1] if own else programs.get(channel, 0)
            instrument = found[PIANO if program < 8 else (channel, program)]
            notes = list(_pair_keys(events, track, times(channel, _RELEASE_ALL)))
            silences, resets = (
                times(channel, [_ALL_SOUND_OFF]),
                times(channel, [_RESET_CONTROLLERS]),
            )
            instrument.notes += notes
            instrument.silenced += [_next(silences, note.onset) for note in notes]
            instrument.sustain += _pedal_spans(events, _SUSTAIN, resets, end)
            instrument.sostenuto += _pedal_spans(events, _SOSTENUTO, resets, end)
    return dict(found)


def is_strike(event: Event) -> bool:
    """Whether a key goes down; a Note On with velocity 0 is a release."""
    return event.kind == NOTE_ON and event.value > 0


def merged(spans: list[Span]) -> list[Span]:
    """The spans in order, with those that overlap joined."""
    joined: list[Span] = []
    for down, up in sorted(spans):
        if joined and down < joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], up)
        else:
            joined.append((down, up))
    return joined


def _next(times: Sequence[float], after: float) -> float:
    index = bisect_right(times, after)
    return times[index] if index < len(times) else math.inf


def _latest(spans: list[Span], time: float) -> Span:
    """The last span to start by this time."""
    index = bisect_right(spans, (time, math.inf))
    return spans[index - 1] if index else (-math.inf, -math.inf)


def _pair_keys(events: list[Event], track: Track, all_off: list[float]) -> Iterator[Note]:
    """Pair one channel's strikes with their releases. Every key is released at `all_off`."""

    def note(strike: Event, release: float) -> Note:
        offset = min(release, _next(all_off, strike.time))
        return Note(strike.time, offset, strike.number, strike.value, track.name)

    by_pitch = defaultdict(list)
    for event in events:
        if event.kind in (NOTE_ON, NOTE_OFF):
            by_pitch[event.number].append(event)
    for keyed in by_pitch.values():
        # Some writers release a key once however often it was struck. Pairing those in turn
        # would give every later note its successor's end.
        one_each = 2 * sum(map(is_strike, keyed)) <= len(keyed)
        down: list[Event] = []
        for event in keyed:
            while down and _next(all_off, down[0].time) < event.time:
                yield note(down.pop(0), event.time)
            if is_strike(event):
                down.append(event)
                continue
            count = 1 if one_each else max(1, sum(strike.time < event.time for strike in down))
            yield from (note(strike, event.time) for strike in down[:count])
            del down[:count]
        yield from (note(strike, track.end) for strike in down)


def _pedal_spans(events: list[Event], pedal: int, resets: list[float], end: float) -> list[Span]:
    """When a pedal is down. Reset All Controllers, at the times `resets`, lifts it."""
    spans, since = [], None
    for event in events:
        if event.kind != CONTROL or event.number not in (pedal, _RESET_CONTROLLERS):
            continue
        pressed = event.number == pedal and event.value >= 64
        if since is not None and (not pressed or _next(resets, since) <= event.time):
            spans.append((since, min(event.time, _next(resets, since))))
            since = None
        if pressed and since is None:
            since = event.time
    return spans if since is None else [*spans, (since, min(end, _next(resets, since)))]

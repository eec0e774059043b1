"""The card of guitar-fhsmm."""

from amtzoo.models.guitar_fhsmm.settings import Settings
from amtzoo.models.protocol import Card

CARD = Card(
    name="guitar-fhsmm",
    title="Factorial hidden semi-Markov model: lead, bass and rhythm guitar",
    settings=Settings,
    citation=(
        "K. Shibata, R. Nishikimi, S. Fukayama, M. Goto, E. Nakamura, K. Itoyama and K. Yoshii, "
        "Joint transcription of lead, bass, and rhythm guitars based on a factorial hidden "
        "semi-Markov model, ICASSP 2019."
    ),
    side_inputs=("beats", "init"),
    outputs=("notes", "chords", "beats", "score"),
    instrument="guitar",
    tune=30,
    draws=120,
    departures=(
        (
            "Magnitudes are tilted, compressed, evened out and rounded, on a coarser grid.",
            "A Poisson likelihood needs counts, and the paper does not say how it gets them.",
        ),
        (
            "Messages are indexed by tatum and age, and the last note may be cut off.",
            "(12) is indexed by note, but the number of notes is unknown; (11) omits an emission.",
        ),
        (
            "The chords' conditional includes the transitions of the lead and the bass.",
            "(4) depends on the chord, so without them the step is not a Gibbs step.",
        ),
        (
            "Counts are split by a multinomial draw, and a template has only its own frames.",
            "The expected counts of (15) to (17) make no Gibbs step, and (16) sums all frames.",
        ),
        (
            "Each part has a silent state, and a fourth part takes the noise.",
            "Real parts rest, and otherwise the notes would have to explain every other sound.",
        ),
        (
            "A part can be declared absent; the bass is so if no note lies below a guitar's.",
            "A bass that is not there takes the rhythm guitar's low strings.",
        ),
        (
            "Transitions are products of shared weights, and a piece begins as after a rest.",
            "No corpus fills a table of every pair of pitches under every chord.",
        ),
        (
            "Templates come from recorded notes, and gains have shapes of 3 to 8, not 1.",
            "Under shape 1 a faint note costs nothing, so rests cannot be told from notes.",
        ),
        (
            "The start, the beats and the suppression of voice use no neural network.",
            "The zoo needs no trained network; --init and --beats take the output of one.",
        ),
        (
            "Viterbi uses the log likelihood averaged over draws, and weights for the chords.",
            "The last draw alone is noisy, and unweighted, a change of voicing changes the chord.",
        ),
        (
            "The final chords also weigh the start's pitch classes, unless chroma_weight=0.",
            "Under a weak prior, a chord's template can drift until it is another chord's.",
        ),
        (
            "In the final paths, a note is repeated where its part's gain rises.",
            "In the paper only the prior tells a repeated note from a held one.",
        ),
    ),
    limits=(
        "Only 4/4, 16th notes, and major and minor triads: no triplets, swing, bends or sevenths.",
        "The lead and the bass play one note at a time, and a note lasts a bar at most.",
        "The rhythm part's notes are barre shapes of its chords, not the strings that were played.",
        "A lead that is not there takes the top strings of the rhythm guitar: set absent=lead.",
        "A singer is taken for the lead, and suppress_voice also removes much of a real lead.",
        "A bass that never goes below D2 is taken to be absent: set bass_evidence=0.",
        "Chains stay near their start and seldom converge, and probabilities are overconfident.",
        "Found beats assume one tempo, give or take a drift, and are poor without a rhythm part.",
    ),
)

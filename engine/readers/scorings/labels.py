"""What a scoring label means."""

import re
import unicodedata
from collections.abc import Mapping
from enum import Enum, auto
from functools import lru_cache

from engine.errors import unknown
from engine.readers.text import words
from engine.recording import Cause, Stage


class Kind(Enum):
    APNOEA = auto()
    HYPOPNOEA = auto()
    AROUSAL = auto()
    SPO2_ARTEFACT = auto()
    OTHER = auto()  # understood, and of no use here


Meaning = Stage | Kind | None  # None for a label that is not understood
_BY_OUR_NAME: dict[str, Stage | Kind] = {
    "apnoea": Kind.APNOEA,
    "hypopnoea": Kind.HYPOPNOEA,
    "arousal": Kind.AROUSAL,
    "wake": Stage.WAKE,
    "n1": Stage.N1,
    "n2": Stage.N2,
    "n3": Stage.N3,
    "rem": Stage.REM,
    "sleep": Stage.SLEEP,
    "unscored": Stage.UNSCORED,
    "ignore": Kind.OTHER,
}
RESPIRATORY = (Kind.APNOEA, Kind.HYPOPNOEA)
MEANINGS = tuple(_BY_OUR_NAME)  # what a user can say that a label means


def checked_labels(labels: Mapping[str, str]) -> dict[str, str]:
    """The user's labels, each with its meaning as MEANINGS spells it. Case and American spelling do not matter."""
    checked = {}
    for theirs, ours in labels.items():
        name = ours.strip().lower().replace("pnea", "pnoea")
        if name not in MEANINGS:
            raise unknown("meaning of a label", ours, MEANINGS)
        checked[theirs.strip()] = name
    return checked


class Vocabulary:
    """What the labels of one night mean: the user's word first, then our own patterns."""

    def __init__(self, labels: Mapping[str, str]) -> None:
        self._given = {_spelling(theirs): _BY_OUR_NAME[ours] for theirs, ours in checked_labels(labels).items()}
        self._renumbered = any(stage_number(theirs) and ours is Stage.WAKE for theirs, ours in self._given.items())

    def given(self, label: str) -> Meaning:
        """What the user said of the label, or of its part before "|" or "@@"."""
        return self._given.get(_spelling(label), self._given.get(_spelling(_concept(label))))

    def __call__(self, label: str) -> Meaning:
        given = self.given(label) if self._given else None
        if given is not None:
            return given
        # If wake is not 0, our numbering does not hold: 1 to 5 are sleep of some stage, and the rest is unknown.
        number = stage_number(label) if self._renumbered else None
        if number is not None and number >= 0:
            return Stage.SLEEP if 1 <= number <= 5 else None
        return meaning(label)

    def decoded(self, code: str, key: Mapping[str, str]) -> str:
        """The name that a format's or a sidecar's key has for a code, unless the user has said what it means."""
        return key.get(_spelling(code), code) if self.given(code) is None else code


@lru_cache(maxsize=4096)
def _spelling(label: str) -> str:
    """Alike for spellings that differ in case, in spaces, in Unicode form, or as 1 and 1.0 do."""
    text = " ".join(unicodedata.normalize("NFC", label).replace("\u2212", "-").casefold().split())
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def _concept(label: str) -> str:
    """The NSRR writes "Stage 2 sleep|2", and EDF+ ties a label to a channel as in "Apnea@@Flow"."""
    return label.partition("@@")[0].partition("|")[0].strip()


def stage_number(label: str) -> int | None:
    """The number, if the label is nothing but a whole number."""
    text = _spelling(_concept(label))
    return int(text) if re.fullmatch(r"-?[0-9]{1,4}", text) else None


def on_channel(label: str, channel: str) -> str:
    """An artefact's label with its channel, which decides whether it is an artefact of the SpO2."""
    return f"{label}@@{channel}" if _ARTEFACT.search(words(label)) and _SPO2.search(words(channel)) else label


# Labels are matched as lower-case words without accents. Languages other than English are covered only in their usual
# terms; what is missed is reported as not understood, never guessed.
_STAGE_WORDS = re.compile(
    r"\b(sleep|stages?|stade|stadium|schlaf(stadium)?|sommeil|stadio|sonno|fase|etapa|estadio|estagio|sueno|sono|slaap)\b"
    r"|^stage(?=\d)"
)
_STAGES = {
    Stage.WAKE: r"0|s0|w|wk|wake(fulness)?|awake|waking|eveil|veille|wach|veglia|vigilia|despierto|wakker|vaken",
    Stage.N1: r"(n|s|n ?rem ?|non ?rem ?)?1",
    Stage.N2: r"(n|s|n ?rem ?|non ?rem ?)?2",
    Stage.N3: r"(n|s|n ?rem ?|non ?rem ?)?[34]|sws|deep",
    Stage.REM: r"5|r|rem|paradoxal|rapid eye movement( rem)?",
    Stage.SLEEP: r"s|n|n ?rem|non ?rem|light",
    Stage.UNSCORED: r"6|8|9|l|m|mt|u|unscored|undefined|indeterminate|not ?scored|unknown|unstaged|no|movement( time)?",
}
_ARTEFACT = re.compile(r"art[ie]fa[ckt]?t|\b(art|bad|invalid)\b")
_SPO2 = re.compile(r"s[ap] ?o2|\b(o2|saturation|oximet\w+)\b")
_NO_EVENT = re.compile(r"art[ie]fa[ckt]?t|autonom|^respiratory effort|^no\b|\b(index|excluded|alarm)\b")
_QUALIFIER = re.compile(
    r"[(\[+&≥>]|[\s_](?:with(?:out)?|w/o?|w|and|or|no|after|avec|sans|et|ou|mit|ohne|und|oder)[\s_]"
    r"|[\s_]\d ?(?:%|pct|percent)",
    re.IGNORECASE,
)
_SCORER = re.compile(r"^([a-z]|(scorer|rater|expert) ?\w{1,2}): (?=sleep stage|wake|rem\b|n[1-3]|[wr]$)")
_CAUSE = r"(obs\w*|[cz]ent\w*|mix\w*)"
# Not the start of another word, such as a device's name.
_APNOEA = rf"apn(o?ea|ee|oe|eia|eu|e)([sn]|{_CAUSE}|event)?(?![a-z])|апноэ|呼吸暂停|無呼吸"
_EVENTS = [
    (re.compile(r"arousal|micro ?(r?eveil|risveglio|despertar)|weckreaktion"), Kind.AROUSAL),
    (re.compile(r"desat|entsattigung|\brera\b"), Kind.OTHER),
    (
        re.compile(rf"hypo?pn|ipopn|гипопноэ|低通气|低呼吸|^h {_CAUSE}$|^({_CAUSE} )?hypo?( [ocm])?$|^[ocm]h$"),
        Kind.HYPOPNOEA,
    ),
    (re.compile(rf"{_APNOEA}|^a {_CAUSE}$|^(oa|ca|ma)$"), Kind.APNOEA),
]
_OTHER = re.compile(
    r"s[ap]o2|snor|ronfl|schnarch|plm|\b(lm|mj|legs?|limb|ph|dos|gauche|droite|ventre|debout|left|right|up)\b|"
    r"movement|mouvement|posit|supine|prone|upright|lights?|record|analys|cardia|paradox|periodic|cheyne|"
    r"simulated|limitation|spindle|channel ?fail|comment|body event|korperlage|"
    r"notification|avertissement|warning|beginning|calib"
)


@lru_cache(maxsize=4096)
def meaning(label: str) -> Meaning:
    """By our own patterns."""
    concept = _SCORER.sub("", _spelling(_concept(label)))
    name = words(concept)
    if re.fullmatch(r"((sleep )?stage )?-\d+", concept):
        return Stage.UNSCORED
    if _ARTEFACT.search(name) and _SPO2.search(words(label)):
        return Kind.SPO2_ARTEFACT
    if _NO_EVENT.search(name) and name != "no stage":
        return Kind.OTHER
    # What comes before a qualifier decides: "Hypopnea with arousal" is a hypopnoea, "Arousal (apnea)" an arousal.
    for part in (words(_QUALIFIER.split(concept)[0]), name):
        matches = {kind: pattern.search(part) for pattern, kind in _EVENTS}
        places = {kind: match.start() for kind, match in matches.items() if match}
        if places:
            return _one_of(places, concept)
    bare = " ".join(_STAGE_WORDS.sub("", name).split())
    if "?" in concept and not bare:
        return Stage.UNSCORED
    if name in ("sleep", "asleep", "sommeil", "schlaf", "sonno", "sueno", "sono", "slaap"):
        return Stage.SLEEP
    for stage, pattern in _STAGES.items():
        if re.fullmatch(pattern, bare):
            return stage
    return Kind.OTHER if _OTHER.search(name) else None


# A single letter counts only right beside the event's name, as in "APNEA-C" and "OA".
_CAUSES = {
    cause: re.compile(rf"{names}|^(apno?ea|hyp\w*) {letter}$|^{letter} ?(a|h|apno?ea|hyp\w*)$")
    for cause, letter, names in (
        (Cause.OBSTRUCTIVE, "o", r"obs|ostrutt|обструкт|阻塞|閉塞"),
        (Cause.MIXED, "m", r"mix|mist|gemischt|gemengd|смешан|混合"),
        (Cause.CENTRAL, "c", r"(?<!per)[cz]ent|централ|中枢"),
    )
}


@lru_cache(maxsize=4096)
def cause_of(label: str) -> Cause:
    """Of an apnoea or a hypopnoea. A label that names several causes states none."""
    name = words(_concept(label))
    if sum(bool(pattern.search(name)) for pattern, kind in _EVENTS if kind in RESPIRATORY) > 1:
        return Cause.UNDIVIDED
    named = [cause for cause, pattern in _CAUSES.items() if pattern.search(name)]
    return named[0] if len(named) == 1 else Cause.NOT_STATED


def _one_of(places: dict[Kind, int], label: str) -> Kind | None:
    """`places` says where in the label each kind is named.

    "Hypopnea Arousal" is an arousal, but "Hypopnea/Arousal" and "Hypopnea desat" could be either of their two.
    """
    kind, first = next(iter(places)), min(places, key=places.__getitem__)
    if first not in RESPIRATORY or kind in RESPIRATORY:
        return kind
    return kind if kind is Kind.AROUSAL and re.fullmatch(r"[\w ]+", label) else None

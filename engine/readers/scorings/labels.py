"""What a scoring label means."""

import re
from collections.abc import Mapping
from enum import Enum, auto
from functools import lru_cache

from engine.errors import unknown
from engine.readers.text import words
from engine.recording import Stage


class Kind(Enum):
    APNOEA = auto()
    HYPOPNOEA = auto()
    AROUSAL = auto()
    OTHER = auto()  # understood, and of no use here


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


_STAGE_WORDS = re.compile(r"\b(sleep|stages?|stade|stadium|schlaf|sommeil)\b|^stage(?=\d)")
_STAGES = {
    Stage.WAKE: r"0|s0|w|wk|wake|awake|waking|eveil|veille|wach",
    Stage.N1: r"(n|s|n ?rem ?|non ?rem ?)?1",
    Stage.N2: r"(n|s|n ?rem ?|non ?rem ?)?2",
    Stage.N3: r"(n|s|n ?rem ?|non ?rem ?)?[34]|sws|deep",
    Stage.REM: r"5|r|rem|paradoxal",
    Stage.SLEEP: r"n|n ?rem|non ?rem|light",
    Stage.UNSCORED: r"6|9|a|l|m|mt|u|unscored|not ?scored|unknown|unstaged|no|movement( time)?",
}
_NO_EVENT = re.compile(r"art[ie]fa[ck]t|autonom|^respiratory effort|^no\b|\b(index|excluded|alarm)\b")
_QUALIFIER = re.compile(
    r"[(\[+&≥>]|[\s_](?:with(?:out)?|w/o?|w|and|or|no|after|avec|sans|et|ou|mit|ohne|und|oder)[\s_]"
    r"|[\s_]\d ?(?:%|pct|percent)",
    re.IGNORECASE,
)
_CAUSE = r"(obs\w*|[cz]ent\w*|mix\w*)"
# Not the start of another word, such as a device's name.
_APNOEA = rf"apn(o?ea|ee|oe)([sn]|{_CAUSE}|event)?(?![a-z])"
_EVENTS = [
    (re.compile(r"arousal|micro ?r?eveil|weckreaktion"), Kind.AROUSAL),
    (re.compile(r"desat|entsattigung|\brera\b"), Kind.OTHER),
    (re.compile(rf"hypo?pn|hipopn|^h {_CAUSE}$|^({_CAUSE} )?hypo?$|^(oh|ch|mh)$"), Kind.HYPOPNOEA),
    (re.compile(rf"{_APNOEA}|^a {_CAUSE}$|^(oa|ca|ma)$"), Kind.APNOEA),
]
_OTHER = re.compile(
    r"s[ap]o2|snor|ronfl|schnarch|plm|\b(lm|mj|legs?|limb|ph|dos|gauche|droite|ventre|debout|left|right|up)\b|"
    r"movement|mouvement|posit|supine|prone|upright|lights?|record|analys|cardia|paradox|periodic|cheyne|"
    r"simulated|limitation|spindle|channel ?fail|comment|body event|korperlage|"
    r"notification|avertissement|warning|beginning|calib"
)


@lru_cache(maxsize=4096)
def meaning(label: str) -> Stage | Kind | None:
    """None for a label that is not understood."""
    concept = label.partition("|")[0]  # the NSRR writes "Stage 2 sleep|2"
    name = words(re.sub(r"^(\d)\.0+$", r"\1", concept.strip()))
    if _NO_EVENT.search(name) and name != "no stage":
        return Kind.OTHER
    # What comes before a qualifier decides: "Hypopnea with arousal" is a hypopnoea, "Arousal (apnea)" an arousal.
    for part in (words(_QUALIFIER.split(concept)[0]), name):
        places = {kind: match.start() for pattern, kind in _EVENTS if (match := pattern.search(part))}
        if places:
            return _one_of(places, concept)
    bare = " ".join(_STAGE_WORDS.sub("", name).split())
    if "?" in label and not bare:
        return Stage.UNSCORED
    if name in ("sleep", "asleep", "sommeil"):
        return Stage.SLEEP
    stage = next((stage for stage, pattern in _STAGES.items() if re.fullmatch(pattern, bare)), None)
    return stage if stage is not None else Kind.OTHER if _OTHER.search(name) else None


def _one_of(places: dict[Kind, int], label: str) -> Kind | None:
    """`places` says where in the label each kind is named.

    "Hypopnea Arousal" is an arousal, but "Hypopnea/Arousal" and "Hypopnea desat" could be either of their two.
    """
    kind, first = next(iter(places)), min(places, key=places.__getitem__)
    if first not in (Kind.APNOEA, Kind.HYPOPNOEA) or kind in (Kind.APNOEA, Kind.HYPOPNOEA):
        return kind
    return kind if kind is Kind.AROUSAL and re.fullmatch(r"[\w ]+", label) else None

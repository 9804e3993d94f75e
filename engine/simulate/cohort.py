"""Simulated people, after the distributions of Blanchard's Table 1, and their nights through the engine."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
import scipy

from engine.arrays import Floats, covered
from engine.night.batch import Entry, without_signals
from engine.night.score import Options, score_night
from engine.recording import Beats
from engine.simulate.night import Traits, beats_and_breathing, simulate_night, wake_beats

Quartiles = tuple[float, float, float]
TRAIT = "trait_"  # the prefix of the columns that hold what is planted


@dataclass(frozen=True)
class Setting:
    """A cohort to simulate. Plain fractions are shares of its subjects."""

    name: str
    subjects: int
    whole_nights: int  # of beats and breathing
    prior_cvd: float
    without_apnoea: float
    short_night: float
    age: Quartiles
    bmi: Quartiles
    ahi: Quartiles
    response: Quartiles
    ess: Quartiles
    female: float
    smoking: tuple[float, float, float]  # never, former, current
    conditions: tuple[tuple[str, float], ...]
    clinic: bool  # with sites, home tests and PAP
    dip_depth: float
    yearly_hazard: float
    follow_up_years: tuple[float, float]


# fmt: off
CLINIC = Setting(
    "demo-clinic", 7307, 160, 0.163, 0.171, 0.013, (44, 53, 62), (26.0, 29.4, 34.5), (13.2, 25.1, 39.7),
    (9.6, 12.4, 16.3), (6, 10, 14), 0.357, (0.25, 0.18, 0.57),
    (("diabetes", 0.137), ("hypertension", 0.328), ("dyslipidaemia", 0.197), ("copd", 0.105), ("beta_blocker", 0.102),
     ("calcium_blocker", 0.074)),
    True, 4.6, 0.028, (10, 22),  # longer and with more events than Blanchard's, whose low ΔHRoxi only just showed
)
POPULATION = Setting(
    "demo-population", 2162, 60, 0.121, 0.297, 0.022, (51, 59.1, 69), (24.1, 26.4, 29.2), (9.0, 14.4, 24.7),
    (7.7, 10.2, 13.4), (3, 6, 8), 0.452, (0.45, 0.375, 0.175),
    (("diabetes", 0.116), ("hypertension", 0.45), ("dyslipidaemia", 0.297), ("beta_blocker", 0.071),
     ("calcium_blocker", 0.061)),
    False, 3.7, 0.016, (9, 16),
)
# fmt: on


def _shaped(z: Floats, quartiles: Quartiles, *, skewed: bool = True) -> Floats:
    """Standard normal scores bent to these quartiles."""
    low, median, high = np.log(quartiles) if skewed else quartiles
    values = median + z * np.where(z < 0, median - low, high - median) / scipy.special.ndtri(0.75)
    return np.asarray(np.exp(values) if skewed else values)


def people(setting: Setting, count: int, seed: int) -> pd.DataFrame:
    """Age, sex and weight drive both the night and the illnesses, so that a crude analysis is confounded."""
    random = np.random.default_rng([seed, setting.subjects])

    def score(*parts: tuple[float, Floats]) -> Floats:
        """A standard normal score with these correlations to the given scores, which are taken as independent."""
        own = np.sqrt(1 - sum(weight**2 for weight, _ in parts))
        return np.asarray(sum(weight * z for weight, z in parts) + own * random.standard_normal(count))

    def flag(share: float, *parts: tuple[float, Floats]) -> np.ndarray:
        return np.where(score(*parts) > scipy.special.ndtri(1 - share), "yes", "no").astype(object)

    age, weight, male = score(), score(), score()
    apnoea = score((0.15, age), (0.35, weight), (0.2, male))
    # Scores among those with apnoea; the rest fall evenly under 5.
    rank = (scipy.special.ndtr(apnoea) - setting.without_apnoea) / (1 - setting.without_apnoea)
    top = 2.7 * setting.ahi[2]
    ahi = np.interp(
        rank,
        [-setting.without_apnoea / (1 - setting.without_apnoea), 0, 0.25, 0.5, 0.75, 0.95, 1],
        [0.5, 5, *setting.ahi, 0.68 * top, top],
    )
    response = score((-0.36, age), (0.17, apnoea), (0.08, male))
    table = {
        "subject_id": [f"sim-{setting.name[5]}{index:05d}" for index in range(1, count + 1)],
        "age": _shaped(age, setting.age, skewed=False).clip(18, 92).round(),
        "sex": np.where(male > scipy.special.ndtri(setting.female + 0.02), "male", "female").astype(object),
        "bmi": _shaped(weight - 0.1, setting.bmi).clip(16, 65).round(1),
        "smoking": np.array(["never", "former", "current"], object)[
            np.searchsorted(np.cumsum(setting.smoking)[:2], scipy.special.ndtr(score((0.1, response))))
        ],
        **{
            name: flag(share, (0.35, age), (0.25, weight), (-0.15 * (name == "beta_blocker"), response))
            for name, share in setting.conditions
        },
        "ess": _shaped(score((0.12, apnoea)), setting.ess, skewed=False).clip(0, 24).round(),
        "prior_cvd": flag(setting.prior_cvd, (0.25, age)),
    }
    staged = np.ones(count, bool)
    if setting.clinic:
        staged = random.random(count) < 0.511
        table["site"] = random.choice(np.array(["A", "B", "C"], object), count, p=(0.5, 0.3, 0.2))
        table["study_type"] = np.where(staged, "PSG", "HSAT").astype(object)
    short = random.random(count) < setting.short_night
    traits = {
        "seed": random.integers(2**62, size=count),
        "sleep_minutes": np.where(short, random.uniform(150, 235, count), random.normal(400, 50, count).clip(245, 540)),
        "ahi": ahi,
        "dip_depth": (
            setting.dip_depth * (ahi.clip(5) / setting.ahi[1]) ** 0.28 * random.lognormal(0, 0.5, count)
        ).clip(1.6, 22),
        "response_bpm": _shaped(response - 0.08, setting.response).clip(3, 45),
        "unscored_response": random.lognormal(-0.1, 0.5, count).clip(0.2, 2.2),
        "pulse_bpm": random.normal(61.5, 8, count).clip(43, 95),
        "spo2": (random.normal(95.5, 1.1, count) - 0.5 * weight).clip(90, 99),
        "staged": staged,
        "sdnn_ms": 44 * np.exp(0.4 * score((-0.35, age), (0.35, response)) - 0.0042 * ahi).clip(0.2, 2.8),
        "central": random.beta(0.4, 5, count),
        "whole_night": np.arange(count) < setting.whole_nights * count / setting.subjects,
    }
    hypertensive = table["hypertension"] == "yes"
    table |= {
        "sbp": (127 + 12 * hypertensive + 14 * score((0.3, age), (0.2, weight))).clip(95, 200).round(),
        "total_cholesterol": (5.2 + 0.7 * (table["dyslipidaemia"] == "yes") + 0.9 * score()).clip(3.1, 9).round(1),
        "hdl_cholesterol": (1.35 * np.exp(0.24 * score((-0.3, weight), (-0.35, male)))).clip(0.6, 2.8).round(2),
        "score2_region": np.full(count, "low", object),  # as France and Switzerland are
    }
    return pd.DataFrame(table | {TRAIT + name: values for name, values in traits.items()})


def score_people(table: pd.DataFrame) -> list[Entry]:
    """Simulates each person's night from their traits, and scores it as a real recording would be."""
    entries = []
    for person in table.to_dict("records"):
        traits = Traits(**{field.name: person[TRAIT + field.name] for field in fields(Traits)})
        night = simulate_night(traits)
        channels, seconds = night.recording.channels, night.recording.duration_s
        if person[TRAIT + "whole_night"]:
            times, flow = beats_and_breathing(traits, night)
            channels = channels | {"flow": flow}
        else:
            times = wake_beats(traits, night)
        beats = Beats(times, (200, 256, 512)[traits.seed % 3], covered(times[:1], times[-1:], seconds))
        recording = replace(night.recording, channels=channels, r_peaks=beats)
        scored = replace(score_night(recording, night.scoring, Options(unsmoothed=True)), simulated=True)
        entries.append(
            Entry(f"{person['subject_id']} (simulated)", person["subject_id"], night=without_signals(scored))
        )
    return entries

"""Simulated PAP use and outcomes, with the papers' hazard ratios planted on the biomarkers as measured."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from engine.arrays import Floats, Ints, Mask
from engine.cohort.outcomes import DAYS_A_YEAR
from engine.simulate.cohort import TRAIT, Setting

_SHARES = {"cad_date": 0.21, "stroke_date": 0.16, "hf_date": 0.14, "death_date": 0.49}
_CARDIOVASCULAR_DEATHS = 0.35
_MISSING = {"bmi": 0.015, "smoking": 0.012, "diabetes": 0.01, "dyslipidaemia": 0.012, "ess": 0.023}
_STUDY_END = pd.Timestamp("2022-12-31")


@dataclass(frozen=True)
class Planted:
    low: float = 1.24  # ΔHRoxi against its middle quartiles
    high: float = 1.42
    burden: float = 1.6  # for each tenfold rise
    adherence_if_high: float = 0.70
    gradual: bool = False  # a curve with these ratios between the categories, in place of a step at each quartile


PAPERS, NOTHING = Planted(), Planted(1, 1, 1, 1)
DEMO = Planted(burden=1.96, gradual=True)  # Azarbarzin's top fifth of the SHHS has about ten times the lowest's burden


@dataclass(frozen=True)
class _Pap:
    """Each person's course on PAP, in days since the study, as it would run if they lived on."""

    regular: Mask  # 4 h a night or more, for as long as they use PAP
    hours: Floats
    start: Floats
    stop: Floats  # infinite for those who never stop

    def adherent_days(self, until: Floats) -> Floats:
        return np.where(self.regular, np.minimum(self.stop, until) - self.start, 0).clip(0)


def with_follow_up(
    people: pd.DataFrame,
    measured: pd.DataFrame,
    setting: Setting,
    seed: int,
    planted: Planted = PAPERS,
    *,
    evenly: bool = False,
) -> pd.DataFrame:
    """The table that a clinic would import: `people` without what was planted, and with what became of them.

    PAP lowers the hazard only from its start to its stop, so it is the time-varying model that finds its ratio.
    With `evenly`, chance is spread evenly over the groups that are compared, so that one draw lies nearer to what
    was planted. Confidence intervals are then wider than the draws vary.
    """
    random, count = np.random.default_rng([seed, setting.subjects, 1]), len(people)
    table = people.drop(columns=[name for name in people if name.startswith(TRAIT)])
    nights = measured.set_index("subject_id").reindex(table["subject_id"])
    response, ahi, burden, minutes = (
        nights[key].to_numpy(float) for key in ("delta_hr_oxi", "ahi", "hb_pre_event", "sleep_minutes")
    )
    eligible = (table["prior_cvd"] == "no").to_numpy() & (ahi >= 5) & (minutes >= 240) & ~np.isnan(response)
    low, high = np.quantile(response[eligible], (0.25, 0.75)) if eligible.any() else (np.nan, np.nan)
    risk = _clinical_risk(table)
    sides = np.array([response <= low, response > high])
    below, above_middle = _gradually(response, eligible, sides) if planted.gradual else sides
    log_hazard = risk + np.log(planted.low) * below + np.log(planted.high) * above_middle
    # A night whose burden was withheld has the risk of a typical one.
    log_hazard += np.log(planted.burden) * np.nan_to_num(np.log10(burden.clip(0.5) / 35))

    started = setting.clinic & (ahi >= 15) & (random.random(count) < 0.77)
    regular = started & (random.random(count) < scipy.special.expit(0.9 - 0.25 * risk))  # the healthier adhere more
    pap = _pap_course(regular, random)
    followed = (random.uniform(*setting.follow_up_years, count) * DAYS_A_YEAR).round()
    benefit, treated = np.ones(count), started & eligible
    if treated.sum() > 1:
        above = response >= np.median(response[treated]) + response[treated].std(ddof=1) / 2
        benefit[above] = planted.adherence_if_high
        # Centred, so that the benefit leaves the high category's own ratio as planted.
        adherent_share = (pap.adherent_days(followed) / followed)[eligible & (response > high)].mean()
        log_hazard -= np.log(benefit) * adherent_share

    daily = setting.yearly_hazard / DAYS_A_YEAR * np.exp(log_hazard - np.median(log_hazard))
    chance: Floats = random.random(count)
    if evenly:
        stops = regular & (pap.stop < followed)
        groups = [stops, regular, started, benefit, response > high, response <= low, eligible]
        chance = _spread_evenly(np.lexsort([daily * followed, *groups]), random)
    waits = {name: _delayed(wait, pap, benefit) for name, wait in _waits(chance, daily, random).items()}
    last, died = np.minimum(followed, waits["death_date"]), waits["death_date"] <= followed
    offsets = {"last_contact_date": last} | {name: np.where(wait <= last, wait, np.nan) for name, wait in waits.items()}
    table["cv_death"] = _yes_no(random.random(count) < _CARDIOVASCULAR_DEATHS, died)
    if setting.clinic:
        started = started & (pap.start < last)
        stopped = started & (died | (pap.stop <= last))  # the provider closes the file on the day of death
        table["pap_started"], table["pap_stopped"] = _yes_no(started, np.ones(count, bool)), _yes_no(stopped, started)
        table["pap_hours"] = np.where(started, pap.hours.round(1), np.nan)
        table["pap_hours_first_year"] = (table["pap_hours"] + random.normal(0.2, 0.6, count)).clip(0).round(1)
        offsets["pap_start_date"] = np.where(started, pap.start, np.nan)
        offsets["pap_stop_date"] = np.where(stopped, np.minimum(pap.stop, last), np.nan)
    table["study_date"] = _STUDY_END - pd.to_timedelta(followed, "D")
    for name, offset in offsets.items():
        # Not pd.to_timedelta, which computes on uninitialised memory where a value is NaN, and then warns at random.
        table[name] = table["study_date"] + offset.astype("timedelta64[D]")
    for name, share in _MISSING.items():
        table[name] = table[name].mask(random.random(count) < share)
    return table


def _gradually(response: Floats, eligible: Mask, sides: Mask) -> Floats:
    """Two ramps from the median outwards. Against the middle half, each averages 1 in its own side, 0 in the other."""
    groups = [eligible & group for group in (*sides, ~sides.any(axis=0))]
    if not all(group.any() for group in groups):
        return sides.astype(float)
    from_median = np.nan_to_num(np.log(response.clip(1) / np.median(response[eligible]))).clip(-1, 1)
    ramps = np.array([-from_median, from_median]).clip(0)
    means = np.array([ramps[:, group].mean(axis=1) for group in groups])
    return np.asarray(np.linalg.pinv((means[:2] - means[2]).T) @ ramps, float)


def _pap_course(regular: Mask, random: np.random.Generator) -> _Pap:
    """Most of those who use PAP little give it up within a year; regular users stop at 2.5% a year."""
    count = len(regular)
    hours = np.where(regular, random.normal(6.7, 1.2, count).clip(4, 10), random.uniform(0.2, 3.8, count))
    start = random.integers(20, 90, count).astype(float)
    days_of_use = np.ceil(random.exponential(np.where(regular, 40 * DAYS_A_YEAR, 330)))
    carries_on = ~regular & (random.random(count) < 0.2)
    return _Pap(regular, hours, start, np.where(carries_on, np.inf, start + days_of_use))


def _spread_evenly(order: Ints, random: np.random.Generator) -> Floats:
    """Uniform numbers in steps of the golden ratio, so that any run of neighbours in `order` covers 0 to 1 evenly."""
    return np.asarray((random.random() + np.argsort(order) * (np.sqrt(5) - 1) / 2) % 1)


def _waits(chance: Floats, daily: Floats, random: np.random.Generator) -> dict[str, Floats]:
    """Days to each kind of event, at constant hazards. `chance`, from 0 to 1, sets the day of the first of them."""
    later = np.array([random.exponential(1 / (share * daily)) for share in _SHARES.values()])
    return dict(zip(_SHARES, later - later.min(axis=0) - np.log1p(-chance) / daily, strict=True))


def _delayed(wait: Floats, pap: _Pap, benefit: Floats) -> Floats:
    """The day of an event that would come after `wait` days, if the hazard is multiplied by `benefit` while adherent.

    An adherent day uses up only `benefit` days of the wait, and so postpones the event by 1 − `benefit` days.
    """
    day_if_never_stopping = pap.start + (wait - pap.start) / benefit
    return np.ceil(wait + (1 - benefit) * pap.adherent_days(day_if_never_stopping))


def _yes_no(is_so: Mask, known: Mask) -> pd.Series:
    return pd.Series(np.where(is_so, "yes", "no"), dtype=object).where(known)


def _clinical_risk(table: pd.DataFrame) -> Floats:
    weights = {("sex", "male"): 0.4, ("smoking", "current"): 0.3, ("smoking", "former"): 0.1, ("diabetes", "yes"): 0.35}
    weights |= {("hypertension", "yes"): 0.2, ("copd", "yes"): 0.3, ("prior_cvd", "yes"): 0.6}
    risk = 0.05 * (table["age"] - 53) + 0.015 * (table["bmi"] - 29) - 0.6
    risk += sum(weight * (table[name] == level) for (name, level), weight in weights.items() if name in table)
    return np.asarray(risk, dtype=float)

"""Late entry, strata and transforms against R's survival package, where R is installed."""

import shutil
import subprocess

import numpy as np
import pytest

from engine.analyses.cox import cox
from engine.analyses.finegray import finegray
from engine.analyses.km import km
from engine.analyses.risk import risk
from tests.support import study_of, survival_table

TABLE = survival_table(600, ties=True, competing=0.4).assign(
    age=np.random.default_rng(1).integers(40, 60, 600).astype(float), w=np.random.default_rng(2).lognormal(size=600)
)
SCRIPT = """
if (!requireNamespace("survival", quietly = TRUE)) quit(status = 9)
library(survival); d <- read.csv(file("stdin")); d$years <- d$e_days / 365.25; d$hit <- d$e_event == 1
say <- function(name, ...) cat(name, format(c(...), digits = 15), "\\n")
fit <- function(name, f) say(name, coef(f)[["x"]], sqrt(vcov(f)["x", "x"]), AIC(f), concordance(f)$concordance,
                             cox.zph(f)$table["GLOBAL", "p"])
fit("strata", coxph(Surv(years, hit) ~ x + z + strata(arm), d))
fit("age", coxph(Surv(age, age + years, hit) ~ x + z, d))
late <- subset(d, years > 1)
fit("all", coxph(Surv(age + 1, age + pmin(years, 6), hit & years <= 6) ~ x + z + strata(arm), late))
k <- quantile(d$z, c(.05, .35, .65, .95)); d$q <- cut(d$age, c(-Inf, quantile(d$age, 1:3 / 4), Inf))
curve <- splines::ns(d$z, knots = k[2:3], Boundary.knots = k[c(1, 4)])
fit("transforms", coxph(Surv(years, hit) ~ x + curve + log10(w) + q, d))
say("logrank", pchisq(survdiff(Surv(years, hit) ~ I(x > 0) + strata(arm), d)$chisq, 1, lower.tail = FALSE))
say("rate", 1000 * poisson.test(sum(d$hit[d$x > 0]), sum(d$years[d$x > 0]))$conf.int)
f <- coxph(Surv(years, hit) ~ x + z + strata(arm), d)
s <- summary(survfit(f, data.frame(x = 1, z = 0, arm = "b"), conf.type = "log-log"), times = 5)
say("risk", 1 - c(s$surv, s$upper, s$lower))
if (requireNamespace("cmprsk", quietly = TRUE)) {
  # crr has no strata. Their scores, informations and score variances add up, so Newton's steps are taken here.
  b <- c(0, 0); total <- function(part) Reduce(`+`, lapply(fits, part))
  for (step in 1:8) {
    fits <- lapply(split(d, d$arm), function(g) cmprsk::crr(g$years, g$e_event, cbind(g$x, g$z), init = b, maxiter = 0))
    inverse <- solve(total(function(f) f$inf)); b <- b + c(inverse %*% total(function(f) f$score))
  }
  say("finegray", b[1], sqrt((inverse %*% total(function(f) f$inf %*% f$var %*% f$inf) %*% inverse)[1, 1]))
}
"""


@pytest.fixture(scope="module")
def in_r(tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    script = tmp_path_factory.mktemp("r") / "reference.R"
    script.write_text(SCRIPT)
    done = subprocess.run(["Rscript", script], input=TABLE.to_csv(), capture_output=True, text=True, check=False)
    if done.returncode == 9:
        pytest.skip("R lacks the survival package")
    assert done.returncode == 0, done.stderr
    return {name: [float(value) for value in values] for name, *values in map(str.split, done.stdout.splitlines())}


def study(table=TABLE, **question):
    return study_of(table, **{"biomarker": "x", "categories": "linear", "adjust": ("z",), **question})


@pytest.mark.parametrize(
    ("name", "question"),
    [
        ("strata", {"strata": "arm"}),
        ("age", {"time_scale": "age"}),
        ("all", {"strata": "arm", "time_scale": "age", "follow_up": (1, 6)}),
        ("transforms", {"adjust": ("spline(z)", "log10(w)", "quartiles(age)")}),
    ],
)
def test_the_model_and_its_diagnostics(in_r, name, question):
    found = cox(study(**question))
    ratio = found.terms["linear"]
    error = np.log(ratio.ci_high / ratio.hr) / 1.959963985
    assert [np.log(ratio.hr), error, found.aic, found.concordance, found.ph_global_p] == pytest.approx(
        in_r[name], rel=1e-5
    )


def test_the_stratified_log_rank_test_and_a_rate(in_r):
    found = km(study(categories="0", strata="arm"))
    assert [found.logrank_p] == pytest.approx(in_r["logrank"], rel=1e-6)
    assert [found.groups["high"].rate_ci_low, found.groups["high"].rate_ci_high] == pytest.approx(in_r["rate"])


def test_a_risk_rests_on_the_baseline_of_the_persons_stratum(in_r):
    table = TABLE.assign(e_event=TABLE["e_event"] % 2)
    found = risk(study(table, strata="arm"), values={"x": 1, "z": 0, "arm": "b"}).risk_5y
    assert [found.risk, found.ci_low, found.ci_high] == pytest.approx(in_r["risk"], rel=1e-5)


def test_fine_and_gray_with_strata(in_r):
    if "finegray" not in in_r:
        pytest.skip("R lacks the cmprsk package")
    ratio = finegray(study(strata="arm")).terms["linear"]
    error = np.log(ratio.ci_high / ratio.hr) / 1.959963985
    assert [np.log(ratio.hr), error] == pytest.approx(in_r["finegray"], rel=1e-5)

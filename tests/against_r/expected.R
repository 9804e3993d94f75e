# What R makes of cohort.csv and nights.csv. Each entry has the keys of apnearisk's JSON. Run by cohort.py.
library(survival)
people <- read.csv("cohort.csv", na.strings = "")
days_to <- function(date) as.numeric(as.Date(date) - as.Date(people$study_date))
people <- within(people, {
  years <- days_to(last_contact_date) / 365.25
  died <- !is.na(death_date)
  gout_years <- gout_days / 365.25
  x <- delta_hr_oxi
})
in_parts <- function(values, shares, names) cut(values, c(-Inf, quantile(values, shares), Inf), names)
people$level <- relevel(in_parts(people$x, c(.25, .75), c("low", "mid", "high")), "mid")
people$fifth <- in_parts(people$hb_pre_event, 1:4 / 5, paste0("q", 1:5))
natural_spline <- function(values) {
  knots <- quantile(values, c(.05, .35, .65, .95))
  splines::ns(values, knots = knots[2:3], Boundary.knots = range(knots))
}
each <- function(names, value) Map(value, names)

hazard_ratio <- function(estimate, variance) {
  margin <- qnorm(.975) * sqrt(variance)
  list(hr = exp(estimate), ci_low = exp(estimate - margin), ci_high = exp(estimate + margin))
}
# `terms` names each of apnearisk's terms by R's coefficient.
reported <- function(model, terms) list(
  n = model$n, events = model$nevent,
  terms = lapply(terms, function(name) hazard_ratio(coef(model)[[name]], vcov(model)[name, name]))
)
diagnosed <- function(model, terms = c(linear = "x")) c(reported(model, terms), list(
  aic = AIC(model), concordance = concordance(model)$concordance, ph_global_p = cox.zph(model)$table["GLOBAL", "p"]
))
wald_p <- function(model, pattern) {
  tested <- grepl(pattern, names(coef(model)))
  statistic <- mahalanobis(coef(model)[tested], FALSE, vcov(model)[tested, tested, drop = FALSE])
  pchisq(statistic, sum(tested), lower.tail = FALSE)
}
LEVELS <- c(low = "levellow", high = "levelhigh")
expected <- list()

main <- coxph(Surv(years, died) ~ level + age + sex + site, people)
expected$quartiles <- c(diagnosed(main, LEVELS), list(cut_points = unname(quantile(people$x, c(.25, .75)))))
expected$quintiles <- c(
  reported(coxph(Surv(years, died) ~ fifth + age, people), setNames(paste0("fifthq", 2:5), paste0("q", 2:5))),
  list(trend_p = wald_p(coxph(Surv(years, died) ~ as.integer(fifth) + age, people), "fifth"))
)
expected$log10 <- reported(coxph(Surv(years, died) ~ log10(hb_pre_event) + age, people), c(log10 = "log10(hb_pre_event)"))
stratified <- coxph(Surv(years, died) ~ x + bmi + strata(site), people)
expected$strata <- diagnosed(stratified)
expected$age_scale <- diagnosed(coxph(Surv(age, age + years, died) ~ x + bmi, people))
expected$window <- diagnosed(
  coxph(Surv(age + 1, age + pmin(years, 6), died & years <= 6) ~ x + bmi + strata(site), subset(people, years > 1))
)
expected$transforms <- diagnosed(
  coxph(Surv(years, died) ~ x + natural_spline(bmi) + log10(ahi) + in_parts(age, 1:3 / 4, 1:4), people)
)
expected$shape <- list(aic = lapply(
  list(linear = Surv(years, died) ~ x + age, spline = Surv(years, died) ~ natural_spline(x) + age,
       categories = Surv(years, died) ~ level + age),
  function(formula) AIC(coxph(formula, people))
))

expected$km <- list(
  logrank_p = pchisq(survdiff(Surv(years, died) ~ level + strata(site), people)$chisq, 2, lower.tail = FALSE),
  groups = lapply(split(people, people$level), function(group) {
    curve <- summary(survfit(Surv(years, died) ~ 1, group), times = c(5, 10))
    rate <- poisson.test(sum(group$died), sum(group$years) / 1000)
    list(survival_5y = curve$surv[1], survival_10y = curve$surv[2], at_risk_5y = curve$n.risk[1],
         rate_per_1000 = rate$estimate[[1]], rate_ci_low = rate$conf.int[1], rate_ci_high = rate$conf.int[2])
  })
)
expected$curves <- list(groups = each(levels(people$level), function(name) {
  curves <- survfit(main, transform(people, level = name), se.fit = FALSE)
  list(incidence_5y = 1 - mean(summary(curves, times = 5)$surv))
}))
one <- summary(survfit(stratified, data.frame(x = 18, bmi = 31, site = "b"), conf.type = "log-log"), times = 5)
expected$risk <- list(risk_5y = list(risk = 1 - one$surv, ci_low = 1 - one$upper, ci_high = 1 - one$lower))

fine_gray <- function(rows, ...) with(rows, cmprsk::crr(gout_years, gout_event, cbind(x, age), ...))
plain <- fine_gray(people, gtol = 1e-12)
expected$finegray <- list(terms = list(linear = hazard_ratio(plain$coef[[1]], plain$var[1, 1])))
# crr has no strata. Their scores, informations and score variances add up, so Newton's steps are taken here.
estimate <- c(0, 0)
for (step in 1:8) {
  fits <- lapply(split(people, people$site), fine_gray, init = estimate, maxiter = 0)
  total <- function(part) Reduce(`+`, lapply(fits, part))
  inverse <- solve(total(function(fit) fit$inf))
  estimate <- estimate + c(inverse %*% total(function(fit) fit$score))
}
sandwich <- inverse %*% total(function(fit) fit$inf %*% fit$var %*% fit$inf) %*% inverse
expected$finegray_strata <- list(terms = list(linear = hazard_ratio(estimate[1], sandwich[1, 1])))

within_rows <- function(formula, rows, terms) reported(coxph(formula, rows), terms)
expected$subgroups <- c(
  lapply(split(people, ifelse(people$bmi >= 30, "inside", "outside")), within_rows,
         formula = Surv(years, died) ~ level + age, terms = LEVELS),
  list(interaction_p = wald_p(coxph(Surv(years, died) ~ level * I(bmi >= 30) + age, people), ":"))
)
starters <- transform(subset(people, pap_started == "yes"), adherent = pap_hours >= 4)
threshold <- median(starters$x) + sd(starters$x) / 2
starters$side <- ifelse(starters$x >= threshold, "high", "low")
expected$pap <- c(
  lapply(split(starters, starters$side), within_rows,
         formula = Surv(years, died) ~ adherent + age, terms = c(adherent = "adherentTRUE")),
  list(cut_point = threshold, interaction_p = wald_p(coxph(Surv(years, died) ~ adherent * side + age, starters), ":"))
)
people$side <- ifelse(people$x > 13, "high", "low")
expected$treatment <- list(
  groups = lapply(split(people, people$side), within_rows,
                  formula = Surv(years, died) ~ sex + age, terms = c(treated = "sexmale")),
  interaction_p = wald_p(coxph(Surv(years, died) ~ sex * side + age, people), ":")
)

# Men against women under weights. survfit's variance is robust for weights that are not whole numbers.
under_weights <- function(rows, kind, time, status, right = ~treated) {
  rows <- transform(rows, treated = sex == "male", time = rows[[time]], state = factor(as.integer(rows[[status]]), 0:2))
  chance <- predict(glm(treated ~ age + ahi + site, binomial, rows), type = "response")
  own <- ifelse(rows$treated, chance, 1 - chance)
  rows$w <- if (kind == "overlap") 1 - own else ave(own, rows$treated, FUN = length) / nrow(rows) / own
  model <- coxph(as.formula(paste("Surv(time, state == 1)", deparse(right))), rows, weights = w, robust = TRUE)
  risks <- sapply(split(rows, rows$treated), function(arm) {
    curve <- summary(survfit(Surv(time, state) ~ 1, arm, weights = w, id = subject_id), times = 5)
    c(risk = curve$pstate[, 2], variance = curve$std.err[, 2]^2)
  })
  gap <- diff(risks["risk", ])[[1]]
  margin <- qnorm(.975) * sqrt(sum(risks["variance", ]))
  c(reported(model, c(treated = "treatedTRUE")),
    list(risk_difference_5y = list(difference = gap, ci_low = gap - margin, ci_high = gap + margin)))
}
expected$overlap <- list(weighted = list(
  overall = under_weights(people, "overlap", "years", "died"),
  groups = lapply(split(people, people$side), under_weights, "overlap", "years", "died")
))
expected$iptw <- list(weighted = list(overall = under_weights(people, "iptw", "gout_years", "gout_event", ~treated + strata(site))))

# Each quarter of 91 nights is classed by the quarter before; the first by its own nights before the end.
nights <- read.csv("nights.csv")
quarters <- do.call(rbind, lapply(split(nights, nights$subject_id), function(own) {
  person <- people[people$subject_id == own$subject_id[1], ]
  day <- as.numeric(as.Date(own$date) - as.Date(person$study_date))
  end <- round(person$years * 365.25)
  from <- seq(day[1], end - 1, 91)
  mean_use <- function(first, count) sum(own$hours[day >= first & day < first + count]) / count
  use <- c(mean_use(day[1], min(91, end - day[1])), vapply(from[-1] - 91, mean_use, 0, count = 91))
  to <- pmin(from + 91, end)
  data.frame(from, to, event = person$died & to == end, adherent = use >= 4, age = person$age, high = person$x >= 13)
}))
expected$nightly <- list(time_varying = c(
  lapply(split(quarters, ifelse(quarters$high, "high", "low")), function(rows)
    within_rows(Surv(from, to, event) ~ adherent + age, rows, c(adherent = "adherentTRUE"))[c("events", "terms")]),
  list(interaction_p = wald_p(coxph(Surv(from, to, event) ~ adherent * high + age, quarters), ":"))
))

difference <- people$delta_hr - people$x
expected$agreement <- list(spearman = cor(rank(people$delta_hr), rank(people$x)), bias = mean(difference))
people$class <- cut(people$ahi, c(0, 5, 15, 30, Inf), c("none", "mild", "moderate", "severe"), right = FALSE)
means <- lm(wake_sdnn ~ class + age + sex, people)
expected$ancova <- list(
  p = anova(lm(log(wake_sdnn) ~ age + sex + class, people))["class", "Pr(>F)"],
  groups = each(levels(people$class), function(name) list(mean = mean(predict(means, transform(people, class = name)))))
)

# Risks judged at five years, pair by pair. Status 2 is a competing death; a tied censoring comes after an event.
judged <- function(risk, years, status) {
  censoring <- survfit(Surv(years - 1e-6 * (status > 0), status == 0) ~ 1, timefix = FALSE)
  weight <- (years > 5 | status > 0) / stepfun(censoring$time, c(1, censoring$surv))(pmin(years, 5) - 1e-7)
  case <- years <= 5 & status == 1
  pairs <- outer(weight[case], weight[!case])
  observed <- function(rows) {
    summary(survfit(Surv(years[rows], factor(status[rows], 0:2)) ~ 1), times = 5, extend = TRUE)$pstate[, 2]
  }
  benefit <- function(rows) mean(rows) * (observed(rows) - (1 - observed(rows)) * .2 / .8)
  x <- log(-log(1 - risk))
  slope <- if (any(status == 2)) {
    cmprsk::crr(pmin(years, 5), status * (years <= 5), x, gtol = 1e-10)$coef
  } else {
    coef(coxph(Surv(pmin(years, 5), case) ~ x))
  }
  list(
    auc = sum(pairs * (1 + sign(outer(risk[case], risk[!case], "-"))) / 2) / sum(pairs),
    brier = mean(weight * (case - risk)^2), observed_expected = observed(risk > 0) / mean(risk), slope = slope[[1]],
    decision_curve = list(`19` = list(threshold = .2, model = benefit(risk >= .2), everyone = benefit(risk > 0)))
  )
}
of_one_site <- survfit(coxph(Surv(years, died) ~ x + age, people, subset = site == "a"), people)
expected$judged <- list(external = judged(1 - c(summary(of_one_site, times = 5)$surv), people$years, 1 * people$died))
judged_with_deaths <- with(people, judged(age^2 / 12345, gout_years, gout_event))

made_with <- c(R = format(getRversion()), sapply(c("survival", "cmprsk"), function(name) format(packageVersion(name))))
jsonlite::write_json(
  list(
    made_with = as.list(made_with), days_followed = sum(people$years) * 365.25, expected = expected,
    judged_with_deaths = judged_with_deaths
  ),
  commandArgs(TRUE)[1], auto_unbox = TRUE, digits = I(10), pretty = TRUE
)

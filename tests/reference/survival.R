# Writes r_survival.json, the figures of R's survival package that the tests compare with.
# Run from this folder: Rscript survival.R
library(survival)
library(jsonlite)
set.seed(1)
sets <- "../../bayessurv/data/sets/"
lung <- read.csv(paste0(sets, "lung.csv"))
gehan <- read.csv(paste0(sets, "gehan.csv"))
fluid <- read.csv(paste0(sets, "insulating_fluid.csv"))
probs <- c(0.05, 0.1, 0.25, 0.5, 0.75, 0.9)

fit <- function(d, ...) {
  y <- if (is.null(d$entry)) Surv(d$time, d$event) else Surv(d$entry, d$time, d$event)
  survfit(y ~ 1, weights = d$weights, robust = FALSE, ...)
}
figures <- function(d, at, horizon, ...) {
  s <- summary(fit(d, ...), times = at, rmean = horizon)
  scales <- sapply(c("log-log", "log", "plain", "logit", "arcsin"), function(scale) {
    f <- fit(d, conf.type = scale, conf.int = 0.9, ...)
    q <- quantile(f, probs)
    limits <- summary(f, times = at)
    list(lower = limits$lower, upper = limits$upper,
         quantile_lower = unname(q$lower), quantile_upper = unname(q$upper))
  }, simplify = FALSE)
  list(survival = s$surv, se = s$std.err, quantile = unname(quantile(fit(d, ...), probs)$quantile),
       restricted_mean = unname(s$table[c("rmean", "se(rmean)")]), scales = scales)
}
case <- function(d) {
  at <- unique(quantile(d$time[d$event == 1], seq(0, 1, 0.2), type = 1, names = FALSE))
  horizon <- 0.9 * max(d$time)
  list(data = d, at = at, horizon = horizon, kaplan_meier = figures(d, at, horizon),
       nelson_aalen = figures(d, at, horizon, stype = 2, ctype = 1))
}
random <- function(n) list(time = ceiling(rexp(n) * 8), event = rbinom(n, 1, 0.7))
late <- random(40)
late$entry <- floor(late$time * runif(40) * rbinom(40, 1, 0.4))
cases <- list(
  lung = case(list(time = lung$days, event = lung$status - 1)),
  small = case(random(9)), tied = case(random(30)), late_entry = case(late),
  uncensored = case(list(time = c(3, 1, 4, 1, 5, 9, 2, 6), event = rep(1, 8))),
  weighted = case(c(random(25), list(weights = round(runif(25, 0.2, 3), 2))))
)
cox <- function(model) list(estimate = unname(coef(model)), se = unname(sqrt(diag(vcov(model)))))
write_json(list(
  source = paste("R survival", packageVersion("survival")), probs = probs, cases = cases,
  logrank = list(
    gehan = survdiff(Surv(weeks, event) ~ group, gehan)$chisq,
    lung_by_sex = survdiff(Surv(days, status) ~ sex, lung)$chisq,
    fluid = survdiff(Surv(minutes) ~ kv, fluid)$chisq
  ),
  cox = list(
    gehan = cox(coxph(Surv(weeks, event) ~ I(group == "6-MP"), gehan)),
    lung = cox(coxph(Surv(days, status) ~ I(sex == 2) + I(age / 10), lung))
  )
), "r_survival.json", digits = NA, auto_unbox = TRUE, na = "null")

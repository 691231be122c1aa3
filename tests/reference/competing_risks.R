# Writes r_competing_risks.json, from R's survival and cmprsk.
# Run from this folder: Rscript competing_risks.R
library(survival)
library(cmprsk)
set.seed(1)
sets <- "../../bayessurv/data/sets/"
mgus <- read.csv(paste0(sets, "mgus2.csv"))
colon <- read.csv(paste0(sets, "colon.csv"))

# Three causes that tie with each other, with censorings and with entries.
n <- 120
tied <- data.frame(time = sample(2:16, n, TRUE), cause = sample(0:3, n, TRUE),
                   group = sample(c("a", "b", "c"), n, TRUE), stratum = sample(1:3, n, TRUE),
                   weights = round(runif(n, 0.2, 4), 2), id = 1:n)
tied$entry <- floor(runif(n) * tied$time) * rbinom(n, 1, 0.5)

incidence <- function(formula, data, at, horizon, w = rep(1, nrow(data))) {
  data$w <- w
  fit <- survfit(formula, data, weights = w, id = id, conf.type = "log-log", influence = TRUE)
  s <- summary(fit, times = at, rmean = horizon)
  # The influence of each row on the area, from that on the curve.
  widths <- diff(pmin(c(fit$time, Inf), horizon))
  lines <- tail(seq_len(dim(fit$influence.pstate)[2]), length(widths))
  on_area <- apply(fit$influence.pstate[, lines, -1], c(1, 3), function(x) sum(x * widths))
  list(at = at, horizon = horizon, incidence = t(s$pstate[, -1]), se = t(s$std.err[, -1]),
       lower = t(s$lower[, -1]), upper = t(s$upper[, -1]),
       time_lost = unname(s$table[-1, "rmean"]), time_lost_se = sqrt(colSums((w * on_area)^2)))
}
gray <- function(...) unname(cuminc(...)$Tests[, "stat"])
mgus$id <- seq_len(nrow(mgus))
deaths <- Surv(colon$days, colon$died)
test <- function(fit) list(statistic = fit$chisq, observed = rowSums(as.matrix(fit$obs)),
                           expected = rowSums(as.matrix(fit$exp)))
arms <- survdiff(deaths ~ colon$arm)
dose <- c(1, 3, 0)
pair_p <- c(combn(sort(unique(colon$arm)), 2, function(pair) {
  survdiff(Surv(days, died) ~ arm + strata(sex), colon, subset = arm %in% pair)$pvalue
}))
robust <- function(formula) coxph(formula, tied, weights = weights, id = id, robust = TRUE, ties = "breslow")$rscore[1]
km <- summary(survfit(deaths ~ colon$arm), times = 1826, rmean = 1826)

json <- function(x) {
  joined <- function(parts) paste(parts, collapse = ",")
  if (is.list(x)) return(paste0("{", joined(paste0('"', names(x), '":', sapply(x, json))), "}"))
  if (is.matrix(x)) return(paste0("[", joined(apply(x, 1, json)), "]"))
  cells <- if (is.character(x)) paste0('"', x, '"') else sprintf("%.15g", x)
  if (length(x) == 1) cells else paste0("[", joined(cells), "]")
}
writeLines(json(list(
  tied = tied[names(tied) != "id"],
  aalen_johansen = list(
    mgus2 = incidence(Surv(months, factor(outcome)) ~ 1, mgus, c(60, 180, 360), 240),
    plain = incidence(Surv(time, factor(cause)) ~ 1, tied, c(4, 9, 16), 12.5),
    entry = incidence(Surv(entry, time, factor(cause)) ~ 1, tied, c(4, 9, 16), 12.5),
    weights = incidence(Surv(entry, time, factor(cause)) ~ 1, tied, c(4, 9, 16), 12.5, tied$weights)),
  gray = list(
    mgus2 = gray(mgus$months, mgus$outcome, mgus$sex, cencode = "censored"),
    plain = gray(tied$time, tied$cause, tied$group),
    strata_rho = gray(tied$time, tied$cause, tied$group, tied$stratum, rho = 1)),
  logrank = list(
    strata = test(survdiff(deaths ~ colon$arm + strata(colon$sex))),
    rho = test(survdiff(deaths ~ colon$arm, rho = 1)),
    both = test(survdiff(deaths ~ colon$arm + strata(colon$sex), rho = 0.5)),
    trend = sum(dose * (arms$obs - arms$exp))^2 / c(dose %*% arms$var %*% dose),
    robust = robust(Surv(entry, time, cause > 0) ~ group),
    robust_strata = robust(Surv(entry, time, cause > 0) ~ group + strata(stratum)),
    pairs = list(p = pair_p, holm = p.adjust(pair_p), bonferroni = p.adjust(pair_p, "bonferroni"),
                 `benjamini-hochberg` = p.adjust(pair_p, "BH"))),
  colon_at_1826 = list(survival = km$surv, se = km$std.err, mean = unname(km$table[, "rmean"]),
                       mean_se = unname(km$table[, "se(rmean)"]))
)), "r_competing_risks.json")

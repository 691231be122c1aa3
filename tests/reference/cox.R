# Writes cox.json. Run from the repository's root: Rscript tests/reference/cox.R
library(survival)

colon <- read.csv("bayessurv/data/sets/colon.csv")
colon$arm <- factor(colon$arm, c("Obs", "Lev", "Lev+5FU"))
row <- seq_len(nrow(colon)) - 1
colon$months <- ceiling(colon$days / 30)
colon$entry <- floor(colon$months * (row %% 4) / 5)
colon$whole <- 1 + row %% 3
colon$fraction <- 0.3 + (row %% 7) / 4
colon$family <- row %/% 3
new <- data.frame(arm = c("Obs", "Lev+5FU"), age = c(70, 45), over_4_nodes = c(1, 0), sex = c(0, 1))
control <- coxph.control(eps = 1e-14, toler.chol = 1e-15, iter.max = 50)

numbers <- function(x) paste0("[", paste(sprintf("%.15g", x), collapse = ", "), "]")
object <- function(x) paste0("{", paste0('"', names(x), '": ', x, collapse = ",\n"), "}")
described <- function(fit, curves = FALSE) {
  found <- list(coefficients = coef(fit), se = sqrt(diag(vcov(fit))), log_likelihood = fit$loglik[2])
  if (is.null(fit$call$weights)) found$zph <- cox.zph(fit, terms = FALSE)$table[, "chisq"]
  if (curves) {
    curve <- survfit(fit, new, conf.type = "log-log")
    at <- summary(curve, times = c(12, 36, 60))
    found <- c(found, list(survival = at$surv, lower = at$lower, upper = at$upper))
  }
  object(sapply(found, numbers))
}

plain <- Surv(days, died) ~ arm + age + over_4_nodes
spells <- Surv(entry, months, died) ~ arm + age + over_4_nodes + strata(sex)
cases <- list()
for (ties in c("efron", "breslow")) {
  cases[paste0(c("plain_", "spells_", "whole_", "fraction_", "cluster_", "formula_"), ties)] <- list(
    described(coxph(plain, colon, ties = ties, control = control)),
    described(coxph(spells, colon, ties = ties, control = control), TRUE),
    described(coxph(spells, colon, whole, ties = ties, control = control), TRUE),
    described(coxph(spells, colon, fraction, ties = ties, control = control, id = row)),
    described(coxph(spells, colon, fraction, ties = ties, control = control, cluster = family)),
    described(coxph(Surv(days, died) ~ arm * sex + log(age), colon, ties = ties, control = control))
  )
}
writeLines(object(unlist(cases)), "tests/reference/cox.json")
